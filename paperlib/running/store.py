"""Finished runs and checkpoints on disk, each whole and under a hash of its inputs. See `docs/data.md`."""

import dataclasses
import hashlib
import io
import os
import tempfile
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5netcdf
import numpy as np
import xarray as xr
from filelock import FileLock

from .. import checks
from ..analysis import old_files
from .provenance import FORMAT_VERSION, to_json

Record = TypeVar("Record")
Folder = str | os.PathLike
Store = Folder | Sequence[Folder] | None
LOCKS = "PAPERLIB_LOCKS"  # names a folder, in the environment of processes that share their runs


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


def read_dataset(path: Path, *, must_be_run: bool = False) -> xr.Dataset:
    content = path.read_bytes()
    try:
        # A user's own `to_netcdf` may write NetCDF 3.
        engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
        data = xr.load_dataset(io.BytesIO(content), engine=engine)
    except (OSError, KeyError, IndexError, ValueError, RuntimeError) as error:
        raise DamagedFileError(f"{path} is damaged, or is no run of paperlib ({error}).") from error
    if (version := data.attrs.get("format_version", 0)) > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, newer than this paperlib. Upgrade paperlib.")
    if must_be_run and not is_run(data):
        raise DamagedFileError(f"{path} is damaged, or is no run of paperlib: it names no method.")
    return data


def is_run(data: xr.Dataset) -> bool:
    """Whether a simulation wrote it."""
    return {"format_version", "method"} <= data.attrs.keys()


@dataclass
class Part:
    """One of a run's independent chains or populations. A method's subclass adds all that it needs to go on.

    Fields are numbers, text, arrays, or dataclasses of those. Their names are the keys of a checkpoint, so
    they are unique across the nesting. One that a checkpoint lacks keeps its default.
    """

    index: int
    done: int = 0  # sweeps, branchings or iterations
    cpu_time: float = 0.0  # of the whole run so far


def flatten(record: Any) -> dict[str, Any]:
    """Every field by its own name, however deep it lies."""
    values: dict[str, Any] = {}
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        values |= flatten(value) if dataclasses.is_dataclass(value) else {field.name: value}
    return values


def restore(blank: Record, saved: Mapping[str, Any]) -> Record:
    """A copy of `blank` with the values that `flatten` took from another of its type."""
    values: dict[str, Any] = {}
    for field in dataclasses.fields(blank):  # type: ignore[arg-type]
        value = getattr(blank, field.name)
        values[field.name] = (
            restore(value, saved) if dataclasses.is_dataclass(value) else saved.get(field.name, value)
        )
    return type(blank)(**values)


class Checkpoint(NamedTuple):
    """It is read from the first of `paths` that exists, and written to the first. Without any it is off."""

    paths: list[Path]

    def load(self) -> dict[int, dict[str, Any]]:
        """For each part, what `restore` needs."""
        path = next((path for path in self.paths if path.is_file()), None)
        if path is None:
            return {}
        parts: dict[int, dict[str, Any]] = {}
        try:
            with np.load(io.BytesIO(path.read_bytes())) as archive:
                for key, value in archive.items():
                    index, name = key.split("/")
                    parts.setdefault(int(index), {})[name] = value if value.ndim else value.item()
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            checks.warn(f"The checkpoint {path} is damaged. The run starts again.")
            return {}
        return {index: old_files.upgraded_part(saved) for index, saved in parts.items()}

    def save(self, parts: Mapping[int, Part]) -> None:
        if not self.paths or not parts:
            return
        buffer = io.BytesIO()
        arrays = {f"{n}/{name}": value for n, part in parts.items() for name, value in flatten(part).items()}
        np.savez(buffer, **arrays)
        try:
            write_atomically(self.paths[0], buffer.getvalue())
        except OSError as error:
            checks.warn(
                f"The run goes on, but no checkpoint fits in {self.paths[0].parent}: {error.strerror}."
            )


def _folders(store: Store) -> list[Path]:
    if store is None:
        return []
    folders: Any = store if isinstance(store, list | tuple) else [store]
    if not all(isinstance(folder, str | os.PathLike) for folder in folders):
        raise ValueError(f"store={store!r} is no folder. Give a path, a list of paths or None.")
    return [Path(folder).expanduser() for folder in folders]


def _file_name(inputs: Mapping[str, Any]) -> str:
    return f"{inputs['method']}-{hashlib.sha256(to_json(inputs).encode()).hexdigest()[:16]}"


class Entry:
    """The place of one run in a store: a folder, or a list of them whose first is the one written to.

    The checkpoint's name leaves out `length`, so that a longer run picks up where a shorter one stopped.
    """

    def __init__(self, store: Store, inputs: Mapping[str, Any], length: Mapping[str, Any]) -> None:
        self.folders, self._inputs = _folders(store), inputs
        versions = [inputs, *old_files.earlier_inputs(inputs)]
        self._names = [_file_name({**version, **length}) for version in versions]
        self._checkpoints = list(map(_file_name, versions if old_files.can_resume(inputs) else versions[:1]))
        self.name = self._names[0]  # of the file that was loaded, or will be saved
        self._last_stage = self.name if length else f"{self.name}-last"  # apart from the first's checkpoint

    def turn(self) -> AbstractContextManager:
        """Of several processes that need this run, one computes it while the others wait to load it."""
        folder = os.environ.get(LOCKS)
        return FileLock(Path(folder, self._names[0])) if folder and self.folders else nullcontext()

    def load(self) -> xr.Dataset | None:
        """The stored run. An earlier version's will do unless it is outdated and can be replaced."""
        for name in self._names:
            for folder in reversed(self.folders):
                data = self._read(folder, name)
                if data is None:
                    continue
                if (
                    name != self._names[0]
                    and folder == self.folders[0]
                    and old_files.is_outdated(self._inputs)
                ):
                    del self._checkpoints[1:]  # which would bring the fault back
                else:
                    self.name = name
                    return old_files.upgraded_run(data)
        return None

    def _read(self, folder: Path, name: str) -> xr.Dataset | None:
        path = folder / f"{name}.nc"
        try:
            return read_dataset(path, must_be_run=True) if path.is_file() else None
        except DamagedFileError as error:
            checks.warn(f"{error} It is ignored.")
            if folder == self.folders[0]:
                with suppress(OSError):
                    path.replace(path.with_suffix(".damaged"))
        return None

    def prepare(self) -> None:
        """Find out now, and not after a night's work, whether results can be written."""
        for folder in self.folders[:1]:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError as error:
                raise ValueError(
                    f"store={str(folder)!r} cannot be written to ({error.strerror}). Choose another folder."
                ) from error

    def save(self, data: xr.Dataset) -> None:
        for folder in self.folders[:1]:
            try:
                write_dataset(folder / f"{self.name}.nc", data)
            except OSError as error:
                checks.warn(f"The result is returned but could not be stored in {folder}: {error.strerror}.")

    def checkpoint(self, for_this_length: bool = False) -> Checkpoint:
        names = [self._last_stage] if for_this_length else self._checkpoints
        return Checkpoint(
            [folder / "checkpoints" / f"{name}.npz" for folder in self.folders[:1] for name in names]
        )
