"""Spin, dimer and transverse correlations, averaged over translations by FFT.

Runs keep power spectra, and only the half of the zone that k → −k does not repeat (the axis `half`).
"""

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


def modes(lattice: Lattice, spins: np.ndarray, kind: str = "spin") -> np.ndarray:
    """(n, half, l2): Fourier modes of S^z, or of the dimer S^z S^z along τ1, for (n, L) spins of ±1."""
    field = spins.reshape(-1, *lattice.shape).astype(np.float32) / 2
    if kind == "dimer":
        field = field * np.roll(field, -1, axis=1)
    return np.ascontiguousarray(scipy.fft.rfftn(field, axes=(2, 1), norm="ortho"))


def power(amplitudes: np.ndarray) -> np.ndarray:
    return amplitudes.real**2 + amplitudes.imag**2


def transverse_power(exchanges: np.ndarray) -> np.ndarray:
    """(..., half, l2): the spectrum of ⟨SˣSˣ + SʸSʸ⟩/2, from the (..., l1, l2) sums of `add_exchanges`."""
    sites = exchanges.shape[-2] * exchanges.shape[-1]
    return 1 / 4 + scipy.fft.rfftn(exchanges, axes=(-1, -2)).real / (2 * sites)


def in_space(spectrum: np.ndarray, l1: int) -> np.ndarray:
    """From a spectrum over (..., half, l2) to its correlation over (..., r1, r2)."""
    return scipy.fft.irfftn(np.asarray(spectrum, float), (spectrum.shape[-1], l1), axes=(-1, -2))


def whole_zone(spectrum: np.ndarray, l1: int) -> np.ndarray:
    """From (..., half, l2) to (..., n1, n2)."""
    mirrored = np.roll(spectrum[..., (l1 - 1) // 2 : 0 : -1, ::-1], 1, axis=-1)
    return np.concatenate([spectrum, mirrored], axis=-2)


def mirror_average(lattice: Lattice, spectrum: np.ndarray) -> np.ndarray:
    """A spectrum over (..., half, l2), averaged with its image under k_y → −k_y, where the grid has one."""
    n1, n2 = np.indices(spectrum.shape[-2:])
    shear = lattice.mirror[1, 0] * lattice.l2 // lattice.l1
    return (spectrum + spectrum[..., n1, (shear * n1 - n2) % lattice.l2]) / 2


def attributes(lattice: Lattice) -> dict[str, object]:
    """What `expand` needs to know of the lattice."""
    return {"l1": lattice.l1, "l2": lattice.l2, "geometry": lattice.geometry}


def coordinates(lattice: Lattice) -> dict[str, object]:
    one, two = np.arange(lattice.l1), np.arange(lattice.l2)
    momenta = {name: (("n1", "n2"), lattice.momenta[..., n]) for n, name in enumerate(("kx", "ky"))}
    return {"r1": one, "r2": two, "n1": one, "n2": two, **momenta}


def expand(raw: xr.Dataset, prefix: str = "") -> xr.Dataset:
    """Replace the blocks of power spectra with this prefix by those of S(q), C(r) and D(r) (Sec. III C)."""
    stored = spin_power, dimer_power, transverse = [f"{prefix}{kind}_power_blocks" for kind in KINDS]
    if spin_power not in raw:
        return raw
    lattice = Lattice(raw.attrs["l1"], raw.attrs["l2"], raw.attrs.get("geometry", "triangular"))
    dims, spectrum = raw[spin_power].dims[:-2], raw[spin_power].values
    spin, structure = in_space(spectrum, lattice.l1), whole_zone(spectrum, lattice.l1).astype(float)
    data = raw.drop_vars(stored, errors="ignore")
    data[f"{prefix}structure_factor_blocks"] = (*dims, "n1", "n2"), structure
    data[f"{prefix}spin_correlation_blocks"] = (*dims, "r1", "r2"), spin
    if dimer_power in raw:
        dimer = in_space(raw[dimer_power].values, lattice.l1) - _squared_bond(spin)
        data[f"{prefix}dimer_correlation_blocks"] = (*dims, "r1", "r2"), dimer
    if transverse in raw:
        dims, spectrum = raw[transverse].dims[:-2], raw[transverse].values.astype(float)
        data["transverse_structure_factor_blocks"] = (*dims, "n1", "n2"), whole_zone(spectrum, lattice.l1)
        data["transverse_correlation_blocks"] = (*dims, "r1", "r2"), in_space(spectrum, lattice.l1)
    return data.assign_coords(coordinates(lattice))


def peak(structure: xr.DataArray) -> dict:
    """Where S(q) is largest. The total Sᶻ alone fixes it at q = 0, so that is left out."""
    away_from_zero = structure.copy()
    away_from_zero[{"n1": 0, "n2": 0}] = -np.inf
    return away_from_zero.argmax(...)


def _squared_bond(spin: np.ndarray) -> np.ndarray:
    """C(τ1)², to first order in each block."""
    bond = spin[..., 1:2, :1]
    return bond.mean(0) * (2 * bond - bond.mean(0))


def with_least_errors(result: xr.Dataset, missed: float = 0.0) -> xr.Dataset:
    """No correlation is known better than one more of the run's `visits`, or its `missed` weight, allows.

    That matters where only rare configurations contribute, as to S(q) across nearly decoupled chains. Runs
    that were stored without their visits keep the errors that they had.
    """
    least = max(1 / max(float(result.get("visits", np.inf)), 1), missed)
    errors = [name for name in result.data_vars if str(name).endswith(("correlation_error", "factor_error"))]
    return result.assign({name: np.maximum(result[name], least) for name in errors})


def with_largest_transverse_error(result: xr.Dataset, least: float = 0.0) -> xr.Dataset:
    """At every distance but zero, for a mixed estimate or a small cluster.

    Where the state is tiny, any exchange has a large ratio. A run may miss those places, and they need not
    spare a distance at which the other ratios happen to be small.
    """
    if (errors := result.get("transverse_correlation_error")) is None:
        return result
    return result.assign(
        {errors.name: errors.where((errors.r1 == 0) & (errors.r2 == 0), max(errors.max(), least))}
    )
