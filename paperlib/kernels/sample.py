"""Sampling |ψ|², for VMC and SR.

The walker leaves by each bond at the rate |ψ'/ψ|, which obeys detailed balance, and each visit counts
for its expected duration.
"""

from typing import NamedTuple

import numpy as np

from .arrays import FIRST, Guide, Scratch, Walkers, new_scratch
from .compiling import inner, kernel
from .controls import add_controls
from .pairs import add_exchanges
from .response import Response, log_derivatives
from .table import flush, rebuild_walker
from .walk import allowed_kind, choose_bond, escape_rate, exchange, guiding_tilt, local_energy, use_moduli

WEIGHT, ENERGY, SQUARE, ALLOWED_TWIST, TWIST, MEASURED_WEIGHT, MEASURED_ENERGY, COLUMNS = range(8)
SLOWEST_ESCAPE = 1e-9  # keeps the weight of a frozen walker finite


class Samples(NamedTuple):
    """What n sweeps give: sums over each one's steps or its measurements, and a snapshot at its end."""

    sums: np.ndarray  # (n, COLUMNS)
    controls: np.ndarray  # (n, 2, CONTROLS) summed over measurements; no rows if they are not wanted
    spins: np.ndarray  # (n, L)
    weight: np.ndarray  # (n,)
    energy: np.ndarray  # (n,) total local energy, complex
    acceptance: np.ndarray  # (n,) that Metropolis would have
    derivatives: np.ndarray  # (n, p) of log ψ
    exchanges: np.ndarray  # (n, l1, l2) as `pairs.add_exchanges` gives them; no rows if they are not wanted


@inner
def _add_twist(guide: Guide, work: Scratch, weight: float, sums: np.ndarray) -> None:
    """The two sides of the relation that fixes K (Sec. II C 2)."""
    for d in range(len(guide.ends)):
        share = weight * guide.twist[d] * guide.transverse[d].real
        sums[ALLOWED_TWIST] += abs(share) * work.sums[d, allowed_kind(guide, d)]
        sums[TWIST] += share * (work.sums[d, 0] - work.sums[d, 1])


@inner
def _acceptance(work: Scratch) -> float:
    total = 0.0
    for d in range(len(work.ratio)):
        for r in work.ratio[d]:
            total += min(r * r, 1.0)
    return total


@kernel
def sample(
    guide: Guide,
    walkers: Walkers,
    seed: np.uint64,
    stride: int,
    measurements: int,
    response: Response,
    out: Samples,
) -> None:
    """Fill `out` by walking the first walker. A sweep is `measurements` times `stride` exchanges."""
    work = new_scratch(guide, walkers)
    work.stream[0] = seed
    buffer = np.empty((2, len(guide.site)), work.ratio.dtype)
    energy = local_energy(guide, walkers, FIRST, work, 0.0)
    if np.iscomplexobj(walkers.table):
        use_moduli(guide, walkers, FIRST, work)
    escape, weight = escape_rate(work), 0.0
    for n in range(len(out.sums)):
        sums = out.sums[n]
        for _ in range(measurements):
            for _ in range(stride):
                if escape > 0:
                    d, p = choose_bond(work, escape)
                    exchange(guide, walkers, FIRST, work, d, p)
                    energy = local_energy(guide, walkers, FIRST, work, 0.0)
                    if np.iscomplexobj(walkers.table):
                        use_moduli(guide, walkers, FIRST, work)
                    escape = escape_rate(work)
                weight = 1 / max(escape, SLOWEST_ESCAPE)
                sums[WEIGHT] += weight
                sums[ENERGY] += weight * energy.real
                sums[SQUARE] += weight * (energy.real**2 + energy.imag**2)
                if not np.iscomplexobj(walkers.table):
                    _add_twist(guide, work, weight, sums)
            if np.iscomplexobj(walkers.table):  # K belongs to the guide of GFMC
                local_energy(guide, walkers, FIRST, work, guiding_tilt(guide, walkers, FIRST))
                share = 1.0 if guide.fixed_phase else walkers.phase[0].real ** 2
                _add_twist(guide, work, weight * share, sums)
                local_energy(guide, walkers, FIRST, work, 0.0)
            sums[MEASURED_WEIGHT] += weight
            sums[MEASURED_ENERGY] += weight * energy.real
            if len(out.controls):
                add_controls(guide, walkers.spins[0], work.ratio, weight, buffer, out.controls[n])
            if np.iscomplexobj(walkers.table):
                use_moduli(guide, walkers, FIRST, work)

        for s in range(len(guide.orbitals)):
            out.spins[n, s] = walkers.spins[0, s]
        out.weight[n], out.energy[n] = weight, energy
        out.acceptance[n] = _acceptance(work) / (len(guide.ends) * len(guide.orbitals))
        if len(response.matrices):
            flush(walkers.table[0], work)
            log_derivatives(guide, walkers, response, out.derivatives[n])
        if len(out.exchanges):
            flush(walkers.table[0], work)
            add_exchanges(guide, walkers, FIRST, 0.0, True, out.exchanges[n])
    flush(walkers.table[0], work)


@kernel
def local_energies(guide: Guide, walkers: Walkers, spins: np.ndarray, energies: np.ndarray) -> None:
    """Fill in the real part of the total local energy on each of the (n, L) `spins`, unless it is a node."""
    work = new_scratch(guide, walkers)
    for n in range(len(spins)):
        for s in range(spins.shape[1]):
            walkers.spins[0, s] = spins[n, s]
        if rebuild_walker(guide, walkers, FIRST):
            energies[n] = local_energy(guide, walkers, FIRST, work, 0.0).real
