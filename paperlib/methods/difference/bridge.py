"""Averages over two states from the samples of both.

Together the samples follow the mean of the two normalised densities. A configuration belongs to each state in
proportion to its density there. These shares lie between zero and one, so unlike the ratio |ψ'/ψ|² of plain
reweighting they have no heavy tail where the nodes differ. Bennett, J. Comput. Phys. 22, 245 (1976), gives
the ratio of the norms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit

from ...analysis.blocks import FEWEST_SAMPLES, independent_samples, with_estimates
from ...analysis.doubts import concluded, doubt
from ...walk.precision import rounding_doubts, with_rounding
from ...walk.rare_moves import DOMINANT

BLOCKS = 128
ROUNDING = 1e-12  # of the fidelity, which identical states leave as its only error
FAR = 50.0  # a change of the logarithm that takes any share to zero or one


class Judgements(NamedTuple):
    """Of n configurations: (n,) each, or (2, n) for those drawn from ψ and those drawn from ψ'."""

    weight: np.ndarray  # in its own walk
    log_ratio: np.ndarray  # of |ψ'/ψ|²
    phase: np.ndarray  # of ψ'/ψ
    energy: np.ndarray  # the total local energy of ψ
    other_energy: np.ndarray


def _estimates(judged: Judgements) -> tuple[float, float]:
    """The total energy difference and the fidelity."""
    weight, log_ratio = judged.weight.real, judged.log_ratio.real
    weight = weight / weight.sum(1, keepdims=True)
    # At the right ratio of the norms, each state owns half of all the weight.
    log_norms = brentq(
        lambda trial: np.sum(weight * expit(log_ratio - trial)) - 1,
        log_ratio.min() - FAR,
        log_ratio.max() + FAR,
    )
    share, other_share = expit(log_norms - log_ratio), expit(log_ratio - log_norms)
    energy = np.average(judged.energy.real, weights=weight * share)
    other_energy = np.average(judged.other_energy.real, weights=weight * other_share)
    overlap = np.sum(weight * np.sqrt(share * other_share) * judged.phase)
    return other_energy - energy, abs(overlap) ** 2


def bridge_blocks(judged: Judgements) -> np.ndarray:
    """(blocks, 2) for `_estimates`. They come from a jackknife, as the ratio of the norms fluctuates too."""
    whole, samples = np.array(_estimates(judged)), np.arange(judged.weight.shape[1])
    if len(samples) == 1:
        return whole[None]
    lacking_one = np.array(
        [
            _estimates(Judgements(*(np.delete(values, block, axis=1) for values in judged)))
            for block in np.array_split(samples, min(BLOCKS, len(samples)))
        ]
    )
    return whole + (len(lacking_one) - 1) * (lacking_one.mean(0) - lacking_one)


def shift_by(judged: Judgements, unvisited: list[np.ndarray]) -> np.ndarray:
    """(2,): how far `_estimates` move if each state's samples gain its (fields, n) `unvisited` ones."""
    samples = np.array(judged._replace(weight=judged.weight / judged.weight.sum(1, keepdims=True)))
    extra = np.stack([np.hstack(unvisited)] * 2, axis=1)
    extra[0, 0, unvisited[0].shape[1] :] = extra[0, 1, : unvisited[0].shape[1]] = 0  # the other state's
    return np.abs(np.subtract(_estimates(Judgements(*np.dstack([samples, extra]))), _estimates(judged)))


def analyse(raw: xr.Dataset) -> xr.Dataset:
    result = with_estimates(raw)
    result["energy_difference_error"] = with_rounding(result, "energy_difference")
    # Noise alone gives an overlap a square, which the linear error misses.
    noise = result.fidelity_error**2 / (4 * result.fidelity + ROUNDING**2)
    result["fidelity_error"] = np.hypot(result.fidelity_error + np.minimum(noise, 1), ROUNDING)
    result["independent_samples"] = independent_samples(raw.energy_difference_blocks)
    doubts = list(_doubts(result))
    for name in ("energy_difference", "fidelity"):
        result[f"{name}_error"] = np.hypot(result[f"{name}_error"], result.get(f"missed_{name}", 0))
    return concluded(result, doubts)


def _doubts(result: xr.Dataset) -> Iterator[str]:
    yield from rounding_doubts(result)
    if not result.independent_samples >= FEWEST_SAMPLES:
        yield doubt("too short", result, length="samples")
    elif any(
        result.get(f"missed_{name}", 0) > DOMINANT * result[f"{name}_error"]
        for name in ("energy_difference", "fidelity")
    ):
        yield doubt("rare moves", result, what="the comparison", length="samples")
