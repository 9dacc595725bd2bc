"""Opening a stored run without repeating the call that made it."""

from pathlib import Path

import xarray as xr

from .. import checks
from ..analysis.blocks import with_estimates
from ..running.files import read_run
from ..running.store import Folder
from . import vmc
from .difference import bridge
from .gfmc import analysis as gfmc
from .lanczos import step
from .spectrum import poles
from .sr import analysis as sr

_ANALYSES = {
    "vmc": vmc.analyse,
    "sr": sr.analyse,
    "gfmc": gfmc.analyse,
    "spectrum": poles.analyse,
    "lanczos": step.analyse,
    "difference": bridge.analyse,
}


def load_run(path: Folder) -> xr.Dataset:
    """A file of a store, as the call that wrote it returned it. The attribute `inputs` says which call.

    It also opens a result that was saved with `to_netcdf`.
    """
    raw = read_run(Path(path).expanduser())
    if "warnings" in raw.attrs:  # analysed already
        return checks.report_doubts(raw, raw.attrs["warnings"].splitlines())
    return _ANALYSES.get(raw.attrs["method"], with_estimates)(raw)
