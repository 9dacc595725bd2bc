"""Sampling |ψ|², for VMC and SR.

The walker leaves by each bond at the rate |ψ'/ψ|, which obeys detailed balance, and each visit counts
for its expected duration. A *flat* walk leaves at the root of that rate, so it follows |ψ|, and each visit
counts |ψ| times as much. It reaches rare configurations far more often.

*Control variates* are sums over bonds whose mean under |ψ|² is exactly zero.
Undoing an exchange turns its ratio r into 1/r. If s(r) = r² s(1/r), then |ψ|² s is the same flow in both
directions, and Σ s(r) A vanishes on average for every A that changes sign with the direction. That holds for
the real part and for the modulus of a complex r too.
"""

from typing import NamedTuple

import numpy as np

from .compiling import inner, kernel
from .response import Response, log_derivatives
from .table import FIRST, Guide, Scratch, Walkers, bring_up_to_date, flush, new_scratch, rebuild_walker
from .walk import add_exchanges, allowed_kind, choose_bond, exchange, local_energy, set_rates

WEIGHT, ENERGY, SQUARE, ALLOWED_TWIST, TWIST, MEASURED_WEIGHT, MEASURED_ENERGY, COLUMNS = range(8)
SLOWEST_ESCAPE = 1e-9  # keeps the weight of a frozen walker finite
SHELLS = 6
# Where each kind starts among the controls of one class of bonds, and their total number.
ODD_IN_RATIO, ROTATION, LINEAR_FLOW, DAMPED_FLOW, CONTROLS = 0, 6, 7, 7 + SHELLS, 7 + 2 * SHELLS


class Samples(NamedTuple):
    """What n sweeps give: sums over each one's steps or its measurements, and a snapshot at its end."""

    sums: np.ndarray  # (n, COLUMNS)
    controls: np.ndarray  # (n, 2, CONTROLS) summed over measurements; no rows if they are not wanted
    spins: np.ndarray  # (n, L)
    weight: np.ndarray  # (n,)
    energy: np.ndarray  # (n,) total local energy, complex
    acceptance: np.ndarray  # (n,) that Metropolis would have
    derivatives: np.ndarray  # (n, p) of log ψ
    exchanges: np.ndarray  # (n, a, b, l1, l2) from `walk.add_exchanges`; no rows if they are not wanted


@inner
def _twist(guide: Guide, work: Scratch) -> tuple[float, float]:
    """The two sides of the relation that fixes K (Sec. II C 2)."""
    allowed = total = 0.0
    for d in range(len(guide.ends)):
        share = guide.twist[d] * guide.transverse[d].real
        allowed += abs(share) * work.sums[d, allowed_kind(guide, d)]
        total += share * (work.sums[d, 0] - work.sums[d, 1])
    return allowed, total


@inner
def _acceptance(work: Scratch) -> float:
    total = 0.0
    for d in range(len(work.size)):
        for size in work.size[d]:
            total += min(size * size, 1.0)
    return total


@kernel
def sample(
    guide: Guide,
    walkers: Walkers,
    seed: np.uint64,
    stride: int,
    measurements: int,
    amplitude: float,
    response: Response,
    out: Samples,
) -> float:
    """Fill `out` by walking the first walker. A sweep is `measurements` times `stride` exchanges.

    If the walker's |ψ| is given as `amplitude`, the walk is flat. With zero there, it follows |ψ|².
    Returns where the ratios of its moves have taken that amplitude.
    """
    work = new_scratch(guide, walkers)
    work.stream[0] = seed
    buffer = np.empty((2, len(guide.site)), work.ratio.dtype)
    is_flat, amplitude = amplitude > 0, amplitude or 1.0
    loses_signs = is_flat or np.iscomplexobj(walkers.table)
    energy = local_energy(guide, walkers, FIRST, work)
    allowed, twist = _twist(guide, work)
    escape, weight = set_rates(walkers, work, is_flat), 0.0
    for n in range(len(out.sums)):
        sums = out.sums[n]
        for _ in range(measurements):
            for _ in range(stride):
                if escape > 0:
                    d, p = choose_bond(work, escape)
                    if is_flat:
                        amplitude *= np.float64(work.ratio[d, p]) ** 2
                    exchange(guide, walkers, FIRST, work, d, p)
                    energy = local_energy(guide, walkers, FIRST, work)
                    allowed, twist = _twist(guide, work)
                    escape = set_rates(walkers, work, is_flat)
                weight = amplitude / max(escape, SLOWEST_ESCAPE)
                sums[WEIGHT] += weight
                sums[ENERGY] += weight * energy.real
                sums[SQUARE] += weight * (energy.real**2 + energy.imag**2)
                sums[ALLOWED_TWIST] += weight * allowed
                sums[TWIST] += weight * twist
            sums[MEASURED_WEIGHT] += weight
            sums[MEASURED_ENERGY] += weight * energy.real
            if len(out.controls):
                if loses_signs:  # the controls need them back
                    local_energy(guide, walkers, FIRST, work)
                add_controls(guide, walkers.spins[0], work, weight, buffer, out.controls[n])
                if loses_signs:  # rounded anew, so one of them may overflow only now
                    escape = set_rates(walkers, work, is_flat)

        for s in range(len(guide.orbitals)):
            out.spins[n, s] = walkers.spins[0, s]
        out.weight[n], out.energy[n] = weight, energy
        out.acceptance[n] = _acceptance(work) / (len(guide.ends) * guide.cells)
        if len(response.matrices) or len(out.exchanges):
            bring_up_to_date(guide, walkers, FIRST, work)
        if len(response.matrices):
            log_derivatives(guide, walkers, response, out.derivatives[n])
        if len(out.exchanges):
            add_exchanges(guide, walkers, FIRST, True, out.exchanges[n])
    flush(walkers.table[0], work)
    return amplitude


@kernel
def local_energies(guide: Guide, walkers: Walkers, spins: np.ndarray, energies: np.ndarray) -> None:
    """Fill in the real part of the total local energy on each of the (n, L) `spins`, unless it is a node."""
    work = new_scratch(guide, walkers)
    for n in range(len(spins)):
        for s in range(spins.shape[1]):
            walkers.spins[0, s] = spins[n, s]
        if rebuild_walker(guide, walkers, FIRST):
            energies[n] = local_energy(guide, walkers, FIRST, work).real


@inner
def add_controls(
    guide: Guide, spins: np.ndarray, work: Scratch, weight: float, buffer: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out`, whose first row is for the first direction and second for all the others."""
    ratios, sizes, real = work.ratio, work.size, work.ratio.dtype.type
    zero, one = real(0), real(1)
    spin, aligned = buffer[0], buffer[1]
    for q in range(len(spin)):
        spin[q] = spins[guide.site[q]]

    for d in range(len(guide.ends)):
        ratio, live, total = ratios[d], guide.jastrow.across[d], out[min(d, 1)]
        first, second = spin[guide.ends[d, 0] :], spin[guide.ends[d, 1] :]
        a0 = a1 = a2 = r0 = r1 = r2 = rotation = zero
        for p in range(len(ratio)):
            r, size = ratio[p], sizes[d, p]
            inverse = one / (one + size)
            odd, even = (one - size) * inverse, size * inverse * inverse
            a0 += size * odd
            r0 += r * odd
            a1 += size * odd * even
            r1 += r * odd * even
            a2 += size * odd * even * even
            r2 += r * odd * even * even
            rotation += r - first[p] * second[p] * real(live[p] > zero)  # xx + yy = 2 zz in a singlet
        for n, value in enumerate((a0, r0, a1, r1, a2, r2, rotation)):
            total[ODD_IN_RATIO + n] += weight * value

    # Here A is the exchange's effect on the Ising energy of one shell of neighbours.
    for shell in range(SHELLS):
        near = guide.shells[shell]
        for q in range(len(spin)):
            aligned[q] = spin[q] * (
                spins[near[q, 0]] + spins[near[q, 1]] + spins[near[q, 2]] + spins[near[q, 3]]
            )
        for d in range(len(guide.ends)):
            ratio, overlap = ratios[d], real(guide.shell_overlap[shell, d])
            first, second = aligned[guide.ends[d, 0] :], aligned[guide.ends[d, 1] :]
            linear = damped = zero
            for p in range(len(ratio)):
                change, size = first[p] + second[p] + overlap, sizes[d, p]
                linear += ratio[p] * change
                damped += size * size / ((one + size) * (one + size)) * change
            out[min(d, 1), LINEAR_FLOW + shell] += weight * linear
            out[min(d, 1), DAMPED_FLOW + shell] += weight * damped
