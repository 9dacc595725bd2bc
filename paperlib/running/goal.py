"""When a run may stop, if it was given an error in place of a length."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..analysis.blocks import noise_of
from ..analysis.doubts import Doubt, doubt, doubts_of
from ..analysis.summary import format_duration

ERROR = 1e-4  # of an energy per site, in units of J
BUDGET = 8.0  # core-hours
MOST_CORE_HOURS = 87_660  # ten years, for a run whose length is given
LEAST_NOISE = 0.25  # of the target; if the error still exceeds that target, more samples will not help
HOPELESS = 2  # budgets; a forecast below that may be too gloomy
INCURABLE = {"collapse", "rounding"}  # warnings that no length undoes
USED_UP = "The run has used up its budget, or cannot converge. With a larger budget, the store extends it."
BIASED = "Most of it is a bias that a longer run did not remove. Choose another state or lattice."

Error = float | Mapping[str, float] | None


def _codes(result: xr.Dataset) -> set[str]:
    return {one.code for one in doubts_of(result)}


@dataclass(frozen=True)
class Goal:
    """The largest error that each estimate may have, and the work that may be spent on that."""

    analyse: Callable[[xr.Dataset], xr.Dataset]
    errors: Mapping[str, float]  # none, if the length is given
    seconds: float  # as `Method.plan` counts them, so that no clock decides
    is_asked_for: bool = False  # by the user; only then is it refused
    is_default: bool = False  # the user gave neither an error nor a budget

    @classmethod
    def of(
        cls,
        analyse: Callable[[xr.Dataset], xr.Dataset],
        error: Error,
        budget: float | None,
        default: Mapping[str, float],
        known: Collection[str] = (),
    ) -> "Goal":
        """From a call's arguments. A number stands for the `default` estimate, which a given length lacks."""
        if error is not None and not default:
            raise ValueError(f"error={error!r} chooses the length of the run. Give either it or a length.")
        main = {name: error for name in default if error is not None}
        asked = error if isinstance(error, Mapping) else main
        errors = {
            checks.choice("estimate in error", name, [*default, *known]): checks.positive("error", value)
            for name, value in asked.items()
        }
        hours = (BUDGET if default else MOST_CORE_HOURS) if budget is None else budget
        seconds = 3600 * checks.positive("budget", hours)
        return cls(analyse, errors or default, seconds, bool(errors), not errors and budget is None)

    def refuse(self, title: str, seconds: float) -> NoReturn:
        cure = "Ask for a larger error" if self.errors else "Shorten the run"
        raise ValueError(
            f"{title} would take about {format_duration(seconds)} of CPU time, and its budget is "
            f"{format_duration(self.seconds)}. {cure}, or raise budget."
        )

    def _worst(self, error_of: Callable[[str], ArrayLike]) -> tuple[float, str]:
        """The largest ratio of an error to its target, and whose it is. A missing estimate does not count."""
        ratios = {name: np.ravel(error_of(name)) / target for name, target in self.errors.items()}
        return max((float(one[np.isfinite(one)].max(initial=0)), name) for name, one in ratios.items())

    def excess(self, result: xr.Dataset) -> tuple[float, str]:
        return self._worst(lambda name: result[f"{name}_error"])

    def growth(self, result: xr.Dataset) -> float:
        """How many times longer the run must be, for its statistical errors alone."""
        return self._worst(lambda name: noise_of(result, name))[0] ** 2

    def is_settled(self, result: xr.Dataset, is_patient: bool) -> bool:
        """Whether the errors are met, or cannot be. A run that keeps warning ends with its patience.

        A run that stopped as soon as its error dipped would state one that is too small. So the error must
        lie below its target by as much as it is itself uncertain.
        """
        if (codes := _codes(result)) & INCURABLE:
            return True
        if "too short" in codes or (codes and not is_patient):
            return not is_patient
        samples = float(result.get("independent_samples", result.sizes.get("replica", 1)))
        is_met = self.excess(result)[0] * (1 + (2 * samples) ** -0.5) <= 1
        return is_met or self.growth(result) < LEAST_NOISE**2

    def doubts(self, result: xr.Dataset) -> list[Doubt]:
        if not self.errors or (worst := self.excess(result))[0] <= 1 or _codes(result) & INCURABLE:
            return []
        (excess, name), cause = worst, USED_UP if self.growth(result) > 1 else BIASED
        facts = {"name": name, "excess": excess, "target": self.errors[name], "cause": cause}
        return [doubt("error missed", result, **facts)]
