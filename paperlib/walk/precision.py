"""When the table W may be kept in single precision.

The kernel checks a few rows of W after each `gemm`, and rebuilds a table that has drifted. Past a near-node
that can come too late: the table is *spoiled*, and a few moves have followed wrong ratios.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from ..analysis.labels import energy_unit
from ..kernels.arrays import Walkers
from ..kernels.table import SPOILED_DRIFT

PRECISIONS = ("auto", "float32", "float64")
SPOILED_SHARE = 1e-6  # of the moves, beyond which "auto" repeats the segment in double precision
IN_DOUBLE = 2  # the value of `strikes` that says so


@dataclass(frozen=True)
class Rounding:
    """What rounding has done to the tables of a chain or a population."""

    drift: float = 0.0  # the largest typical error of an entry that was seen
    spoiled: int = 0  # tables
    strikes: int = 0

    def needs_double(self, precision: str) -> bool:
        return precision == "float64" or bool(precision == "auto" and self.strikes >= IN_DOUBLE)

    def must_repeat(self, precision: str, walkers: Walkers, moves: int) -> bool:
        """Whether the segment that these walkers have just made should be made again, `in_double`."""
        can_switch = precision == "auto" and not self.needs_double(precision)
        return can_switch and walkers.spoiled.sum() > SPOILED_SHARE * moves

    def in_double(self) -> Self:
        return type(self)(self.drift, self.spoiled, IN_DOUBLE)

    def after(self, walkers: Walkers) -> Self:
        drift = max(self.drift, float(walkers.drift.max()))
        return type(self)(drift, self.spoiled + int(walkers.spoiled.sum()), self.strikes)


def with_records(data: xr.Dataset, precision: str, records: list[Rounding]) -> xr.Dataset:
    """A run's raw data, with what rounding did to it."""
    doubles = any(record.needs_double(precision) for record in records)
    drift, spoiled = max(record.drift for record in records), sum(record.spoiled for record in records)
    return data.assign(drift=drift, spoiled=spoiled).assign_attrs(
        precision="float64" if doubles else "float32"
    )


def is_spoiled(run: xr.Dataset) -> bool:
    if not run.get("spoiled", 0):  # it may date from before tables were checked on the way
        return bool(run.drift > SPOILED_DRIFT)
    return bool(run.spoiled > SPOILED_SHARE * run.moves)


def rounding_doubts(run: xr.Dataset) -> Iterator[str]:
    if is_spoiled(run):
        cure = (
            "Use precision='float64'." if run.attrs["precision"] == "float32" else "Move the state off them."
        )
        yield f"Rounding spoiled the walk near the nodes of the state (drift {float(run.drift):.1g}). {cure}"


def with_rounding(result: xr.Dataset, name: str = "energy") -> xr.DataArray:
    """An energy's error. A nearly exact state leaves less noise than rounding does."""
    rounding = (
        2 * np.finfo(result.attrs["precision"]).eps * max(energy_unit(result), abs(float(result[name])))
    )
    return np.hypot(result[f"{name}_error"], rounding)
