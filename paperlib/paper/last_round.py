"""How an item finds its committed runs, while those have fixed lengths in place of its notebook's errors.

This module and its table serve nothing else, and go when the last item has been run to its errors.
"""

import json
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..model import Heisenberg
from . import files

SEED = 14408
NOTICE = "These committed runs have fixed lengths. For new ones that meet the errors above, set fresh = True."
_SETTINGS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_CONDITIONS = ("kind", "size", "j_prime")  # from the narrowest to the widest


def serves(item: str) -> bool:
    path = files.committed_runs().parent / f"{item}.nc"
    given = xr.load_dataset(path, engine="h5netcdf").attrs["parameters"] if path.is_file() else "{}"
    return json.loads(given).get("seed") == SEED


def settings(method: str, kind: str, model: Heisenberg) -> dict[str, Any]:
    run, found = {"kind": kind, "size": model.lattice.l1, "j_prime": model.j_prime}, dict[str, Any]()

    def matches(line: dict) -> bool:
        return all(run[name] in np.ravel(line[name]).tolist() for name in _CONDITIONS if name in line)

    for lines in (_SETTINGS["lengths"][method], *_SETTINGS["choices"].get(method, {}).values()):
        best: dict = max(
            filter(matches, lines[::-1]), key=lambda line: [n in line for n in _CONDITIONS], default={}
        )
        found |= {name: value for name, value in best.items() if name not in _CONDITIONS}
    return found


def options(method: str, kind: str, model: Heisenberg, today: dict[str, Any]) -> dict[str, Any]:
    """The keywords of the committed run that stands for the one with `today`'s."""
    if kind == "other kagome":  # these were given an error
        return today
    found = settings(method, kind, model)
    measure = {"measure": found.get("measure", ())} if "measure" in found else {}
    return {
        name: value
        for name, value in (found | today | measure).items()
        if name not in ("error", "start_size")
    }
