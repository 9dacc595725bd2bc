"""How a number of ours stands to a number or a claim of the paper's."""

import math
import textwrap
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from ... import checks
from ...analysis import old_files
from ...analysis.formats import format_estimate
from ...running.files import write_atomically
from ..files import notebooks, published
from .tables import to_text

VERDICTS = ("agrees", "better", "differs", "inconclusive", "quoted")
# Whose statement a verdict tests.
SOURCES = {
    "paper number": "The paper's numbers",
    "paper claim": "The paper's claims in words",
    "other work": "Numbers from other work",
    "self-check": "Our own checks",
}
SIGMAS = 3 + 1e-9
EARLIER = "The earlier test gives"

Test = Callable[[float, float], tuple[float, str]]  # from a value and its error to z and a verdict


class Verdict(NamedTuple):
    id: str
    quantity: str
    published: float  # or the bound of a claim
    published_error: float
    value: float
    error: float
    z: float
    verdict: str
    source: str
    caveat: str = ""  # why its test is in doubt


def usual_source(name: str) -> str:
    """Of the verdict with this id: whoever published that number, or else whoever the notebook is about."""
    name = name.replace(".published.", ".")
    if name in published().index:
        return "paper number" if published()["source"][name].startswith(("Table", "Sec.")) else "other work"
    return "paper claim" if name.startswith(("table", "fig", "text")) else "self-check"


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
    if "verdict_id" not in data:
        return pd.DataFrame(columns=list(Verdict._fields))
    data = old_files.upgraded_verdicts(data, usual_source)
    return pd.DataFrame({name: data[f"verdict_{name}"].values for name in Verdict._fields})


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: float, error: float) -> str:
        return format_estimate(value, error) if error > 0 else f"{value:.7g}"

    def ours(value: float, error: float, verdict: str) -> str:
        if math.isnan(value):
            return "not recomputed" if verdict == "quoted" else "too few points"
        return text(value, error)

    return pd.DataFrame(
        {
            "quantity": table["quantity"],
            "reference": list(map(text, table["published"], table["published_error"])),
            "here": list(map(ours, table["value"], table["error"], table["verdict"])),
            "z": [f"{z:+.1f}" if math.isfinite(z) else "" for z in table["z"]],
            "verdict": table["verdict"],
            "source": table["source"],
        }
    )


def caveats(table: pd.DataFrame) -> dict[str, list[str]]:
    """For each reason, a line on every verdict that it concerns."""
    concerned: dict[str, list[str]] = {}
    for quantity, caveat in zip(table["quantity"], table["caveat"], strict=True):
        reason, words, earlier = caveat.partition(f" {EARLIER}")
        if reason:
            concerned.setdefault(reason, []).append(f"{quantity}.{words}{earlier}")
    return concerned


def as_text(table: pd.DataFrame) -> str:
    """The verdicts, their caveats and their counts, as a notebook prints them."""
    paragraphs = [to_text(for_reading(table))]
    for reason, lines in caveats(table).items():
        paragraphs.append("\n- ".join([textwrap.fill(f"Caveat. {reason} This concerns:", 110), *lines]))
    return "\n\n".join([*paragraphs, "\n".join(tallies(table))])


def counts(table: pd.DataFrame) -> dict[str, int]:
    found = Counter(table["verdict"])
    return {name: found[name] for name in VERDICTS if found[name]}


def tally(table: pd.DataFrame) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts(table).items()) or "no verdicts"


def by_source(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each source, under its heading."""
    return {label: table[table["source"] == name] for name, label in SOURCES.items()}


def tallies(table: pd.DataFrame) -> list[str]:
    """A line for each source that has verdicts."""
    return [f"{label}: {tally(rows)}" for label, rows in by_source(table).items() if len(rows)]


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
