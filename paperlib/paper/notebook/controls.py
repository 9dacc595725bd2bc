"""Whether a test has passed its controls, which are the verdicts of the notebook `controls`."""

from pathlib import Path

import pandas as pd
import xarray as xr

from .. import files
from . import verdicts

QUESTIONS = {
    "magnetic": "magnetic order",
    "dimer": "dimer order",
    "forward": "converged forward walking",
    "neutrons": "agreement with the neutrons",
}


def passes(table: pd.DataFrame, question: str) -> bool:
    """A test must never contradict a known answer, and must say yes at least once.

    The id of a control reads `controls.<question>.<the known answer, yes or no>.<system>`.
    """
    own = table[table["id"].str.startswith(f"controls.{question}.")]
    said_yes = own["verdict"][own["id"].str.startswith(f"controls.{question}.yes.")] == "agrees"
    return bool(said_yes.any()) and not (own["verdict"] == "differs").any()


def have_passed(question: str, out: Path) -> bool:
    """By the controls that have run into `out` at the `paper` preset, or else by the committed ones."""
    for folder in (out, files.ROOT):
        if (path := folder / "data" / "controls.nc").is_file():
            data = xr.load_dataset(path, engine="h5netcdf")
            if data.attrs["preset"] == "paper":
                return passes(verdicts.from_dataset(data), question)
    return False
