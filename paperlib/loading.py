"""Opening a stored run without repeating the call that made it."""

from pathlib import Path

import xarray as xr

from . import gfmc, sr, stats, vmc
from .store import Folder, read_run

_ANALYSES = {"vmc": vmc.analyse, "sr": sr.analyse, "gfmc": gfmc.analyse}


def load_run(path: Folder) -> xr.Dataset:
    """A file of a store, as the call that wrote it returned it. The attribute `inputs` says which call."""
    raw = read_run(Path(path))
    return _ANALYSES.get(raw.attrs["method"], stats.with_estimates)(raw)
