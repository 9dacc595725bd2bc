"""Where the notebooks and the paper's numbers are, in a checkout or in an installed package."""

import os
import re
from functools import cache
from pathlib import Path

import pandas as pd

from .. import checks

_BUNDLED = Path(__file__).parents[1] / "bundled"
ROOT = _BUNDLED if _BUNDLED.is_dir() else Path(__file__).parents[2]
COMMITTED_RUNS = ROOT / "data" / "runs"
DEFAULT_OUT = Path("results") if ROOT == _BUNDLED else ROOT / "results"
RUNS = "PAPERLIB_RUNS"  # names a clone's data/runs, in the environment of an installed package
NO_RUNS = (
    "The stored runs of the paper preset come only with a clone of the repository, so they will be simulated "
    "now. All of ours together took about 23 core-hours, and `paperlib list` shows each one's time. To load "
    f"them instead, stop this and set the environment variable {RUNS} to a clone's folder data/runs."
)
_ORDER = ("0", "controls", "table", "fig", "text", "beyond")


def committed_runs() -> Path:
    """The store of the published results. A wheel has none, as they take over 40 MB."""
    if not os.environ.get(RUNS):
        return COMMITTED_RUNS
    folder = Path(os.environ[RUNS]).expanduser().resolve()
    if not any(folder.glob("*-*.nc")):
        raise ValueError(
            f"{RUNS}={os.environ[RUNS]!r} holds no runs. Set it to the folder data/runs of a clone."
        )
    return folder


def lacks_runs(preset: str, fresh: bool) -> bool:
    """Whether the user may expect stored runs that are not there."""
    return not fresh and not committed_runs().is_dir() and preset == "paper"


def notebooks() -> dict[str, Path]:
    """Every notebook under its prefix, in reading order."""
    paths = sorted((ROOT / "notebooks").glob("*.ipynb"))
    return {path.stem.split("_")[0]: path for kind in _ORDER for path in paths if path.name.startswith(kind)}


def results_of(item: str, out: Path) -> list[Path]:
    """The item's dataset, tables and figures in the folder `out`."""
    return [path for folder in ("data", "data/tables", "figures") for path in out.glob(f"{folder}/{item}.*")]


def find_item(name: str) -> str:
    """The prefix of the notebook with this name or prefix."""
    prefixes = {path.stem: prefix for prefix, path in notebooks().items()}
    name = Path(name).name.removesuffix(".ipynb")
    if numbered := re.fullmatch(r"(fig|table|text|beyond)(?:ure)?\.?0*(\d+)", name.lower()):
        kind, number = numbered.groups()
        name = kind + (number.zfill(2) if kind == "fig" else number)
    if name in prefixes or "_" in name:
        return prefixes[checks.choice("item", name, prefixes)]
    return checks.choice("item", name, prefixes.values())


@cache
def published() -> pd.DataFrame:
    """By id: `value`, `error` (0 if none is printed), and `rounding`, half a unit of the last digit."""
    table = pd.read_csv(ROOT / "data" / "published.csv", index_col="id", dtype={"value": str})
    decimals = table["value"].str.partition(".")[2].str.len()
    return table.assign(rounding=0.5 * 10.0**-decimals, text=table["value"], value=table["value"].map(float))
