"""From the sampled matrices to poles, and from poles to S(q, ω), with jackknife errors."""

import json
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..analysis.blocks import jackknife, widened
from ..analysis.doubts import Doubt, concluded, doubt
from ..analysis.labels import energy_unit, labelled
from ..walk.markov import rounding_doubts

NULL = 1e-5  # a smaller eigenvalue of the overlap matrix, relative to the largest, is rounding
SHARE = 0.05  # of a momentum's weight, that a pole needs to count as its excitation energy
NO_WEIGHT = 1e-6  # the blur of a detour can leave about as much
SWEEPS_PER_POLE = 30  # with fewer, noise pushes the poles apart by more than their errors
LOST_IN_NOISE = 0.2  # an excitation energy with a larger error, in units of J, is not given


def resampled_poles(
    replicas: int,
    null: float,
    weights: np.ndarray,
    energies: np.ndarray,
    references: np.ndarray,
    spin_wave: np.ndarray,
    packed: list[np.ndarray],
) -> np.ndarray:
    """(2, replicas, m): the energies and the weights of one momentum's poles, padded with NaN and zero.

    Directions of the overlap matrix below `null`, relative to its largest, are dropped.
    `spin_wave` gives Sᶻ_q |ψ⟩ in the matrices' basis. The other arguments have an entry for each chain.
    Replica 0 has them all, and replica n lacks the n-th.
    """

    def unpacked(n: int) -> np.ndarray:
        matrix = packed[n].astype(complex)
        overlap = (matrix + matrix.conj().T) / 2
        return np.array([overlap, (matrix - overlap) / 1j + references[n] * overlap])

    total = sum(map(unpacked, range(len(packed))), np.zeros(()))
    values, vectors = np.linalg.eigh(total[0])
    kept = values > max(null * values.max(), NO_WEIGHT * weights.sum())
    basis = vectors[:, kept] / np.sqrt(values[kept])
    result = np.zeros((2, replicas, len(values)))
    result[0] = np.nan
    for replica in range(replicas):
        used = np.arange(len(packed)) != replica - 1
        overlap, h = total - unpacked(replica - 1) if replica else total
        norms, turns = np.linalg.eigh(basis.conj().T @ overlap @ basis)
        orthonormal = basis @ turns[:, norms > NULL] / np.sqrt(norms[norms > NULL])
        levels, states = np.linalg.eigh(orthonormal.conj().T @ h @ orthonormal)
        result[0, replica, : len(levels)] = levels - energies[used].sum() / weights[used].sum()
        result[1, replica, : len(levels)] = (
            np.abs(spin_wave @ overlap @ orthonormal @ states) ** 2 / weights[used].sum()
        )
    return result


def _features(
    poles: xr.DataArray, weights: xr.DataArray, judged: xr.DataArray | None = None
) -> dict[str, xr.DataArray]:
    """What is read off each momentum's poles. Other weights may be `judged` to choose the lowest."""
    total, judged = weights.sum("pole"), weights if judged is None else judged
    lowest = (judged >= np.minimum(SHARE * total, judged.max("pole"))).argmax("pole")
    has_weight = total > NO_WEIGHT
    above = weights.where(xr.DataArray(np.arange(poles.sizes["pole"]), dims="pole") > lowest, 0).sum("pole")
    return {
        "structure_factor": total,
        "excitation_energy": poles.isel(pole=lowest).where(has_weight),
        "continuum_share": above / total.where(has_weight),
    }


def _probed(spectrum: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The poles and their weights in each `probe`, which lowers the cut of the overlap matrix."""
    probed = spectrum[["probed_energy", "probed_weight"]].rename(probed="pole").astype(float)
    return probed.probed_energy, probed.probed_weight


def _missed(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """How far each probe shifts each estimate. It can add a pole, so each is matched with the nearest."""
    poles, weights = _probed(result)
    probed = _features(poles, weights)
    poles, weights = poles.rename(pole="probed"), weights.rename(pole="probed")
    nearest = abs(poles - result.pole_energy).fillna(np.inf).argmin("probed")
    probed |= {"pole_energy": poles.isel(probed=nearest), "pole_weight": weights.isel(probed=nearest)}
    probed["pole_weight"] = probed["pole_weight"].where(result.pole_energy.notnull())
    return {name: abs(result[name] - value).fillna(0) for name, value in probed.items()}


def analyse(raw: xr.Dataset) -> xr.Dataset:
    """Estimates, errors and warnings from the stored replicas."""
    poles, weights = raw.pole_energy_replicas, raw.pole_weight_replicas.astype(float)
    estimates = {"energy": raw.energy_replicas, "pole_energy": poles, "pole_weight": weights}
    estimates |= _features(poles, weights)
    result = raw.copy()
    for name, replicas in estimates.items():
        result[name], result[f"{name}_error"] = jackknife(replicas)
    result = result.assign(
        {f"{name}_replicas": estimates[name] for name in ("excitation_energy", "continuum_share")}
    )
    doubts = list(_doubts(result))
    if "probe" in raw.dims:
        result = _with_wider_errors(result)
    result["continuum_share_error"] = np.maximum(result.continuum_share_error, _unresolved_share(result))
    is_clear = result.excitation_energy_error < LOST_IN_NOISE * energy_unit(raw)
    result["excitation_energy"] = result.excitation_energy.where(is_clear)
    reason = np.where(result.structure_factor > NO_WEIGHT, "pole lost in noise", "no weight at this momentum")
    result["excitation_status"] = "momentum", np.where(is_clear, "found", reason)
    return concluded(result, doubts)


def _with_wider_errors(result: xr.Dataset) -> xr.Dataset:
    """With what the jackknife cannot see."""
    result = widened(result, **{name: shift.max("probe") for name, shift in _missed(result).items()})
    for name, error in _choice_of_pole(result).items():
        result[f"{name}_error"] = np.maximum(result[f"{name}_error"], error)
    return result


def _choice_of_pole(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """A weight near `SHARE` makes the lowest pole uncertain. Three of these errors cover either choice."""
    weights, enough = result.pole_weight, SHARE * result.structure_factor
    is_near = (abs(weights - enough) < 3 * result.pole_weight_error) & (abs(weights - enough) < enough / 2)
    without, within = (_features(result.pole_energy, weights, weights.where(~is_near, n)) for n in (0, 1))
    return {
        name: abs(without[name] - within[name]).fillna(0) / 3
        for name in ("excitation_energy", "continuum_share")
    }


def _unresolved_share(result: xr.Dataset) -> xr.DataArray:
    """The share of the weight in poles that lie above the lowest by less than three standard errors.

    A pole made of noise can split a sharp line in every replica alike, which the jackknife misses. Such a
    pole's own error means nothing, so both are given that of the lowest.
    """
    gap = result.pole_energy - result.excitation_energy
    is_close = (gap > 0) & (gap < 3 * np.sqrt(2) * result.excitation_energy_error)
    return result.pole_weight.where(is_close, 0).sum("pole") / result.structure_factor


def _doubts(result: xr.Dataset) -> Iterator[Doubt]:
    yield from rounding_doubts(result)
    fewest = SWEEPS_PER_POLE * max(result.sizes["pole"], 16)
    if json.loads(result.attrs["inputs"])["sweeps"] < fewest:
        yield doubt(
            "too short", result, why=f"its {result.pole.size} poles need {fewest} sweeps", length="sweeps"
        )


def broaden(spectrum: xr.Dataset, omega: ArrayLike, width: float) -> xr.Dataset:
    """S(q, ω) = Σ_n w_n exp(−(ω − ω_n)² / 2 width²) / (√(2π) width), from the poles of `run_spectrum`.

    Returns `spectral_function(momentum, omega)` with its error, at the (n,) energies `omega`.
    Its integral over ω is the `structure_factor`.
    """
    if not isinstance(spectrum, xr.Dataset) or "pole_energy_replicas" not in spectrum:
        raise ValueError("broaden needs a result of run_spectrum, with its replicas.")
    width = checks.positive("width", width)
    if np.ndim(omega) > 1 or not np.size(omega):
        raise ValueError(f"omega has the shape {np.shape(omega)}. Give a list of energies.")
    grid = np.array([checks.finite("omega", one) for one in np.atleast_1d(omega)])

    def curve(poles: np.ndarray, weights: np.ndarray) -> np.ndarray:
        gaussians = np.exp(-0.5 * ((grid[:, None] - np.nan_to_num(poles)) / width) ** 2)
        return gaussians @ weights / (np.sqrt(2 * np.pi) * width)

    curves = partial(
        xr.apply_ufunc, curve, input_core_dims=[["pole"]] * 2, output_core_dims=[["omega"]], vectorize=True
    )
    value, error = jackknife(curves(spectrum.pole_energy_replicas, spectrum.pole_weight_replicas))
    if "probe" in spectrum.dims:
        error = np.hypot(error, abs(curves(*_probed(spectrum)) - value).max("probe"))
    variables = {"spectral_function": value, "spectral_function_error": error}
    return labelled(xr.Dataset(variables, {"omega": grid}, {"inputs": spectrum.attrs.get("inputs", "{}")}))
