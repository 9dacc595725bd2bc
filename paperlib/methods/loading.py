"""Opening a stored run without repeating the call that made it."""

from pathlib import Path

import xarray as xr

from ..analysis.blocks import with_estimates
from ..analysis.doubts import report_doubts
from ..analysis.labels import LABELS
from ..analysis.old_files import upgraded_run
from ..running.files import is_run, read_dataset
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

    It also opens any result that was saved with `to_netcdf`.
    """
    data = read_dataset(Path(path).expanduser())
    if not (is_run(data) or LABELS.keys() & data.data_vars.keys()):
        raise ValueError(f"{path} holds no result of paperlib. Open it with xarray.load_dataset.")
    if "warnings" in data.attrs:  # analysed already
        return report_doubts(data, data.attrs["warnings"].splitlines())
    return _ANALYSES.get(data.attrs["method"], with_estimates)(upgraded_run(data)) if is_run(data) else data
