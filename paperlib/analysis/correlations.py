"""Spin, dimer and transverse correlations, averaged over translations by FFT.

Runs keep *power spectra*, and only the half of the zone that k → −k does not repeat (the axis `half`). With
several sites in a cell, the power is a Hermitian matrix between them. The sum of its real and imaginary parts
holds all of it, and the axis `across` then runs over a, b and n2.
"""

import json
from collections.abc import Iterable

import numpy as np
import scipy.fft
import xarray as xr

from .. import checks
from ..lattice import Lattice

KINDS = ("spin", "dimer", "transverse")
ESTIMATES = {
    "spin": ("spin_correlation", "structure_factor"),
    "dimer": ("dimer_correlation",),
    "transverse": ("transverse_correlation", "transverse_structure_factor"),
    "dynamics": ("decay", "excitation_energy"),
}
UNSEEN = 0.03  # of 1/√visits, that a mixed estimate lacked in drawn cases


def check_measure(measure: str | Iterable[str], known: tuple[str, ...]) -> tuple[str, ...]:
    """The names in a fixed order. The spin correlations come along with any of them, as most need those."""
    names = [measure] if isinstance(measure, str) or not isinstance(measure, Iterable) else list(measure)
    if "dynamics" in names and "dynamics" not in known:
        raise ValueError("measure='dynamics' needs imaginary time. Ask run_gfmc for it.")
    wanted = {checks.choice("measure", name, known) for name in names}
    if wanted:
        wanted.add("spin")
    return tuple(name for name in known if name in wanted)


def estimates(measure: Iterable[str]) -> list[str]:
    return [name for kind in measure for name in ESTIMATES[kind]]


def _planes(lattice: Lattice, spins: np.ndarray) -> np.ndarray:
    return spins.reshape(-1, lattice.sublattices, *lattice.shape).astype(np.float32) / 2


def _dimers(lattice: Lattice) -> np.ndarray:
    """(a, 4): the bond of each site's dimer. It leads to the nearest neighbour at the least angle to τ1."""
    bonds = lattice.cell.nearby[0]
    return bonds[np.unique(bonds[:, 0], return_index=True)[1]]


def modes(lattice: Lattice, spins: np.ndarray, kind: str = "spin") -> np.ndarray:
    """(n, a, half, l2): Fourier modes of Sᶻ, or of the dimer SᶻSᶻ, for (n, L) spins of ±1."""
    field = _planes(lattice, spins)
    if kind == "dimer":
        field = field * np.stack(
            [np.roll(field[:, b], (-m1, -m2), (1, 2)) for _, b, m1, m2 in _dimers(lattice)], 1
        )
    return scipy.fft.rfftn(field, axes=(3, 2), norm="ortho")


def packed(matrices: np.ndarray) -> np.ndarray:
    """From Hermitian (..., a, b, half, l2) to (..., half, across)."""
    moved = np.moveaxis(matrices.real + matrices.imag, -2, -4)
    return moved.reshape(*moved.shape[:-3], -1)


def unpacked(lattice: Lattice, spectrum: np.ndarray) -> np.ndarray:
    shape = *spectrum.shape[:-1], lattice.sublattices, lattice.sublattices, lattice.l2
    both = np.moveaxis(spectrum.reshape(shape).astype(float), -4, -2)
    return ((1 + 1j) * both + (1 - 1j) * both.swapaxes(-3, -4)) / 2


def power(amplitudes: np.ndarray) -> np.ndarray:
    """(..., half, across), from `modes`."""
    return packed(amplitudes.conj()[..., None, :, :] * amplitudes[..., None, :, :, :])


def transverse_power(exchanges: np.ndarray) -> np.ndarray:
    """That of ⟨SˣSˣ + SʸSʸ⟩/2, from the (..., a, b, l1, l2) sums of `add_exchanges`."""
    one_way = scipy.fft.rfftn(exchanges, axes=(-1, -2)) / np.prod(exchanges.shape[-2:])
    return (
        packed(np.eye(exchanges.shape[-3])[..., None, None] + one_way + one_way.conj().swapaxes(-3, -4)) / 4
    )


def in_space(lattice: Lattice, spectrum: np.ndarray) -> np.ndarray:
    """From a power spectrum to its correlation, whose last axes have the `pair_shape`."""
    correlation = scipy.fft.irfftn(unpacked(lattice, spectrum), lattice.shape[::-1], axes=(-1, -2))
    return correlation.reshape(*spectrum.shape[:-2], *lattice.pair_shape)


def _in_zone(lattice: Lattice, by_cell: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(..., *zone): the Fourier sum of (..., c, l1, l2) values that lie at (c, 2) offsets in their cells."""
    n1, n2 = np.moveaxis(lattice.numbers % lattice.shape, -1, 0)
    transform = scipy.fft.fft2(by_cell)[..., n1, n2]
    phases = np.exp(-2j * np.pi * np.moveaxis(lattice.numbers / lattice.shape @ offsets.T, -1, 0))
    return np.sum(transform * phases.astype(transform.dtype), axis=-3)


def over_zone(lattice: Lattice, correlation: np.ndarray) -> np.ndarray:
    """(..., *zone): S(q) = Σ_ij exp(i q·(x_i − x_j)) C_ij / L."""
    offsets = (lattice.cell.offsets - lattice.cell.offsets[:, None]).reshape(-1, 2)
    planes = correlation.reshape(*correlation.shape[: -len(lattice.pair_shape)], -1, *lattice.shape)
    return _in_zone(lattice, planes, offsets).real / lattice.sublattices


def waves(lattice: Lattice, spins: np.ndarray) -> np.ndarray:
    """(n, half of the zone): Sᶻ_q = Σ_i exp(−i q·x_i) Sᶻ_i / √L, for (n, L) spins of ±1."""
    whole = _in_zone(lattice, _planes(lattice, spins), lattice.cell.offsets) / lattice.sites**0.5
    return whole[:, : lattice.zone[0] // 2 + 1].reshape(len(spins), -1).copy()


def whole_zone(lattice: Lattice, halves: np.ndarray) -> np.ndarray:
    """From (..., half, n2) values of `waves` to (..., n1, n2)."""
    mirrored = np.roll(halves[..., (lattice.zone[0] - 1) // 2 : 0 : -1, ::-1], 1, axis=-1)
    return np.concatenate([halves, mirrored], axis=-2)


def mirror_average(lattice: Lattice, spectrum: np.ndarray) -> np.ndarray:
    """A spectrum over (..., half, n2), averaged with its image under the mirror of the lattice's keys."""
    (n1, n2), (shear, sign) = np.mgrid[: spectrum.shape[-2], : spectrum.shape[-1]], lattice.mirror[1]
    return (
        spectrum + spectrum[..., n1, (shear * lattice.l2 // lattice.l1 * n1 + sign * n2) % n2.shape[1]]
    ) / 2


def attributes(lattice: Lattice) -> dict[str, object]:
    """What `lattice_of` needs."""
    geometry = lattice.geometry if isinstance(lattice.geometry, str) else json.dumps(lattice.geometry)
    return {"l1": lattice.l1, "l2": lattice.l2, "geometry": geometry}


def lattice_of(run: xr.Dataset) -> Lattice:
    """Without its twist."""
    geometry = run.attrs.get("geometry", "triangular")
    cell = tuple(map(tuple, json.loads(geometry))) if geometry.startswith("[") else geometry
    return Lattice(run.attrs["l1"], run.attrs["l2"], cell)


def pair_dims(lattice: Lattice) -> tuple[str, ...]:
    return ("a", "b", "r1", "r2")[-len(lattice.pair_shape) :]


def coordinates(lattice: Lattice) -> dict[str, object]:
    pairs = dict(zip(pair_dims(lattice), map(np.arange, lattice.pair_shape), strict=True))
    momenta = {name: (("n1", "n2"), lattice.momenta[..., n]) for n, name in enumerate(("kx", "ky"))}
    return {**pairs, "n1": lattice.numbers[:, 0, 0], "n2": lattice.numbers[0, :, 1], **momenta}


def expand(raw: xr.Dataset, prefix: str = "") -> xr.Dataset:
    """Replace the blocks of power spectra with this prefix by those of S(q), C(r) and D(r) (Sec. III C)."""
    stored = {kind: name for kind in KINDS if (name := f"{prefix}{kind}_power_blocks") in raw}
    if not stored:
        return raw
    lattice, data = lattice_of(raw), raw.drop_vars(stored.values())
    for kind, name in stored.items():
        dims, correlation = raw[name].dims[:-2], in_space(lattice, raw[name].values)
        if kind == "dimer":
            correlation -= _squared_bond(lattice, data[f"{prefix}spin_correlation_blocks"].values)
        else:
            data[f"{prefix}{ESTIMATES[kind][1]}_blocks"] = (
                (*dims, "n1", "n2"),
                over_zone(lattice, correlation),
            )
        data[f"{prefix}{kind}_correlation_blocks"] = (*dims, *pair_dims(lattice)), correlation
    return data.assign_coords(coordinates(lattice))


def peak(structure: xr.DataArray) -> dict:
    """Where S(q) is largest. The total Sᶻ alone fixes it at q = 0, so that is left out."""
    away_from_zero = structure.copy()
    away_from_zero[{"n1": 0, "n2": 0}] = -np.inf
    return away_from_zero.argmax(...)


def _squared_bond(lattice: Lattice, spin: np.ndarray) -> np.ndarray:
    """The product of two dimers' means, to first order in each block."""
    others = spin.shape[: -len(lattice.pair_shape)]
    bond = spin.reshape(*others, -1)[..., lattice.pair(_dimers(lattice))[0], None]
    half = (bond - bond.mean(0) / 2) * bond.mean(0).mT
    return (half + half.mT).reshape(*others, *lattice.pair_shape[:-2], 1, 1)


def with_least_errors(result: xr.Dataset, missed: float = 0.0) -> xr.Dataset:
    """No correlation is known better than one more of the run's `visits`, or its `missed` weight, allows.

    That matters where only rare configurations contribute, as to S(q) across nearly decoupled chains. Runs
    that were stored without their visits keep the errors that they had.
    """
    least = max(1 / max(float(result.get("visits", np.inf)), 1), missed)
    errors = [name for name in result.data_vars if str(name).endswith(("correlation_error", "factor_error"))]
    return result.assign({name: np.maximum(result[name], least) for name in errors})


def with_least_mixed_error(result: xr.Dataset, least: float) -> xr.Dataset:
    """At every distance but zero, a mixed transverse correlation gets an error for the ratios that it misses.

    Where the guide is tiny, any exchange has a large ratio, so no distance gets under a third of the largest
    error. And an exchange adds as much as its reverse. A run sees a ratio below 1/√visits, but never its
    reverse, so a correlation that consists of such ratios may lack its other half.
    """
    errors, values = result.transverse_correlation_error, result.transverse_correlation
    is_own = (errors.r1 == 0) & (errors.r2 == 0) & (errors.coords.get("a", 0) == errors.coords.get("b", 0))
    unseen = np.minimum(abs(values), UNSEEN / np.sqrt(max(float(result.get("visits", np.inf)), 1)))
    wider = np.maximum(errors, unseen).clip(max(float(errors.max()) / 3, least))
    return result.assign({errors.name: errors.where(is_own, wider)})
