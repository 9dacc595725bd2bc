"""How a number of ours stands to a number or a claim of the paper's."""

import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from .. import checks
from ..analysis.formats import format_estimate
from ..running.files import write_atomically
from .files import notebooks

VERDICTS = ("agrees", "better", "differs", "inconclusive", "quoted")
SIGMAS = 3 + 1e-9


class Verdict(NamedTuple):
    id: str
    quantity: str
    published: float  # or the bound of a claim
    published_error: float
    value: float
    error: float
    z: float
    verdict: str


def z_score(difference: float, error: float) -> float:
    return difference / error if error else math.copysign(math.inf, difference) if difference else 0.0


def judge_equality(z: float, error: float, resolution: float, *, optimised: bool = False) -> str:
    """An agreement counts only if our `error` is within the `resolution` that the claim needs."""
    if abs(z) > SIGMAS:
        return "better" if optimised and z < 0 else "differs"
    return "agrees" if abs(z) <= SIGMAS and error <= resolution else "inconclusive"


def judge_excess(z: float) -> str:
    """For the claim that z is positive."""
    return "agrees" if z > SIGMAS else "differs" if z < -SIGMAS else "inconclusive"


def as_dataset(verdicts: list[Verdict]) -> xr.Dataset:
    columns = pd.DataFrame(verdicts, columns=Verdict._fields) if verdicts else {}
    return xr.Dataset({f"verdict_{name}": ("verdict", values.tolist()) for name, values in columns.items()})


def from_dataset(data: xr.Dataset) -> pd.DataFrame:
    columns = (
        {name: data[f"verdict_{name}"].values for name in Verdict._fields} if "verdict_id" in data else {}
    )
    return pd.DataFrame(columns, columns=list(Verdict._fields))


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: float, error: float) -> str:
        return "" if math.isnan(value) else format_estimate(value, error) if error > 0 else f"{value:.7g}"

    return pd.DataFrame(
        {
            "quantity": table["quantity"],
            "paper": list(map(text, table["published"], table["published_error"])),
            "here": list(map(text, table["value"], table["error"])),
            "z": [f"{z:+.1f}" if math.isfinite(z) else "" for z in table["z"]],
            "verdict": table["verdict"],
        }
    )


def tally(table: pd.DataFrame) -> str:
    counts = Counter(table["verdict"])
    return ", ".join(f"{counts[name]} {name}" for name in VERDICTS if counts[name]) or "no verdicts"


def finished_items(out: Path) -> dict[str, xr.Dataset]:
    """The datasets of the notebooks that have run into the folder `out`, in reading order."""
    finished = {}
    for item in notebooks():
        path = out / "data" / f"{item}.nc"
        try:
            if path.is_file():
                finished[item] = xr.load_dataset(path, engine="h5netcdf")
        except (OSError, ValueError):
            checks.warn(f"{path} is damaged, and left out. Reproduce {item} again.")
    return finished


def gather(out: Path) -> pd.DataFrame:
    """Rewrite `data/verdicts.csv` from the notebooks' datasets, so that their order never matters."""
    rows = [
        row for data in finished_items(out).values() for row in from_dataset(data).itertuples(index=False)
    ]
    table = pd.DataFrame(rows, columns=list(Verdict._fields))
    write_atomically(out / "data" / "verdicts.csv", table.to_csv(index=False, float_format="%.9g").encode())
    return table
