"""When the table W may be kept in single precision.

The kernel checks a few rows of W after each `gemm`, and rebuilds a table that has drifted. Past a near-node
that can come too late: the table is *spoiled*, and a few moves have followed wrong ratios.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import xarray as xr

from ..analysis.doubts import doubt
from ..analysis.labels import energy_unit
from ..kernels.arrays import Walkers

PRECISIONS = ("auto", "float32", "float64")
# What rounding may leave of an energy, relative to it. Double precision is left to the largest tables.
LEAST_ERROR = {"float32": 2 * float(np.finfo(np.float32).eps), "float64": 1e-10}
SPOILED_SHARE = 1e-6  # of the moves, beyond which "auto" repeats the segment in double precision

Found = TypeVar("Found")


@dataclass(frozen=True)
class Rounding:
    """What rounding has done to the tables of a chain or a population."""

    drift: float = 0.0  # the largest typical error of an entry that was seen
    spoiled: int = 0  # tables
    is_double: bool = False  # whether "auto" has gone over to double precision

    def needs_double(self, precision: str) -> bool:
        return precision == "float64" or bool(precision == "auto" and self.is_double)

    def must_repeat(self, precision: str, walkers: Walkers, moves: int) -> bool:
        """Whether a segment of so many moves should be made again in double precision."""
        can_switch = precision == "auto" and not self.is_double
        return can_switch and walkers.spoiled.sum() > SPOILED_SHARE * moves


Segment = Callable[[Rounding], tuple[Walkers, int, Found]]  # gives its walkers, their moves and its findings


def with_enough_precision(
    precision: str, rounding: Rounding, segment: Segment[Found]
) -> tuple[Rounding, tuple[Walkers, int, Found]]:
    """Make a segment, and repeat it in double precision if rounding has spoiled it."""
    walkers, moves, found = segment(rounding)
    if rounding.must_repeat(precision, walkers, moves):
        del walkers, found  # a population's tables may fill half of the memory
        return with_enough_precision(precision, replace(rounding, is_double=True), segment)
    drift, spoiled = max(rounding.drift, float(walkers.drift.max())), int(walkers.spoiled.sum())
    return replace(rounding, drift=drift, spoiled=rounding.spoiled + spoiled), (walkers, moves, found)


def with_records(data: xr.Dataset, precision: str, records: list[Rounding]) -> xr.Dataset:
    """A run's raw data, with what rounding did to it."""
    doubles = any(record.needs_double(precision) for record in records)
    drift, spoiled = max(record.drift for record in records), sum(record.spoiled for record in records)
    return data.assign(drift=drift, spoiled=spoiled).assign_attrs(
        precision="float64" if doubles else "float32"
    )


def rounding_doubts(run: xr.Dataset) -> Iterator[str]:
    if run.get("spoiled", 0) > SPOILED_SHARE * run.moves:
        yield doubt(f"rounding in {run.attrs['precision']}", run)


def with_rounding(result: xr.Dataset, name: str = "energy") -> xr.DataArray:
    """An energy's error. A nearly exact state leaves less noise than rounding does."""
    rounding = LEAST_ERROR[result.attrs["precision"]] * max(energy_unit(result), abs(float(result[name])))
    return (result[f"{name}_error"] ** 2 + rounding**2) ** 0.5
