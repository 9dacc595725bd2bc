"""When the table W may be kept in single precision."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..kernels import table
from ..kernels.arrays import Guide, Walkers

PRECISIONS = ("auto", "float32", "float64")
DRIFT_LIMIT = 1e-3
STRIKES = 2  # segments in a row above that limit, after which "auto" stays in double precision


@dataclass(frozen=True)
class Rounding:
    """How far rounding has carried a table off, by the ends of its segments."""

    drift: float = 0.0  # the largest seen
    strikes: int = 0  # segments in a row whose typical drift was too high

    def after_segment(self, typical: float, worst: float) -> Self:
        if self.strikes >= STRIKES:
            strikes = self.strikes
        elif typical < DRIFT_LIMIT:
            strikes = 0
        else:  # NaN too
            strikes = self.strikes + 1
        return type(self)(max(self.drift, worst), strikes)

    def needs_double(self, precision: str) -> bool:
        return precision == "float64" or bool(precision == "auto" and self.strikes >= STRIKES)


def precision_used(precision: str, records: list[Rounding]) -> str:
    return "float64" if any(record.needs_double(precision) for record in records) else "float32"


def measure_drift(guide: Guide, walkers: Walkers, w: int) -> float:
    """The typical error of an entry of walker w's table."""
    probe = np.cos(np.arange(guide.orbitals.shape[2]) ** 2.0)  # any irregular combination will do
    return table.measure_drift(guide, walkers, w, probe)
