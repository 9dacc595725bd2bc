"""Writing files that are whole or absent, and reading runs back."""

import io
import os
import uuid
from pathlib import Path

import h5netcdf
import xarray as xr

from .provenance import FORMAT_VERSION


def write_atomically(path: Path, content: bytes) -> None:
    """Readers see the old file or the new one, whole, whatever else writes or fails."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_dataset(path: Path, data: xr.Dataset) -> None:
    large = [name for name, one in data.data_vars.items() if one.dtype.kind in "fi" and one.nbytes > 1000]
    buffer = io.BytesIO()  # HDF5 itself does not survive a full disk
    # The layout of HDF5 1.10 makes a short run a tenth smaller.
    with h5netcdf.File(buffer, "w", libver="v110") as file:
        # `to_netcdf` would ask the user's Dask scheduler for a lock on the buffer, and fail.
        store = xr.backends.H5NetCDFStore(file, lock=False)
        data.dump_to_store(store, encoding={name: {"zlib": True, "shuffle": True} for name in large})
    write_atomically(path, buffer.getvalue())


class DamagedFileError(ValueError):
    """A file that is not a whole run."""


def read_dataset(path: Path) -> xr.Dataset:
    content = path.read_bytes()
    try:
        # A user's own `to_netcdf` may write NetCDF 3.
        engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
        data = xr.load_dataset(io.BytesIO(content), engine=engine)
    except (OSError, KeyError, IndexError, ValueError, RuntimeError) as error:
        raise DamagedFileError(f"{path} is damaged, or is no run of paperlib ({error}).") from error
    if (version := data.attrs.get("format_version", 0)) > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, newer than this paperlib. Upgrade paperlib.")
    return data


def is_run(data: xr.Dataset) -> bool:
    """Whether a simulation wrote it."""
    return {"format_version", "method"} <= data.attrs.keys()


def read_run(path: Path) -> xr.Dataset:
    data = read_dataset(path)
    if not is_run(data):
        raise DamagedFileError(f"{path} is damaged, or is no run of paperlib: it names no method.")
    return data
