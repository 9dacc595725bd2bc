"""Finished runs and checkpoints on disk, each under a hash of its inputs. See `docs/data.md`."""

import hashlib
import os
import uuid
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import xarray as xr
from filelock import FileLock

from .. import checks
from ..analysis import old_files
from .checkpoint import Checkpoint
from .files import DamagedFileError, read_run, write_dataset
from .provenance import to_json

Folder = str | os.PathLike
Store = Folder | Sequence[Folder] | None
LOCKS = "PAPERLIB_LOCKS"  # names a folder, in the environment of processes that share their runs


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
        versions = [inputs, *({**inputs, "method_version": n} for n in old_files.earlier_versions(inputs))]
        self._names = [_file_name({**version, **length}) for version in versions]
        self._checkpoints = [_file_name(version) for version in versions]
        self.name = self._names[0]  # of the file that was loaded, or will be saved

    def turn(self) -> AbstractContextManager:
        """Of several processes that need this run, one computes it while the others wait to load it."""
        folder = os.environ.get(LOCKS)
        return FileLock(Path(folder, self._names[0])) if folder and self.folders else nullcontext()

    def load(self) -> xr.Dataset | None:
        """The stored run. An earlier version's will do if it is sound, or if its folder is only read."""
        for name in self._names:
            for folder in reversed(self.folders):
                data = self._read(folder, name)
                if data is None:
                    continue
                is_replaceable = name != self._names[0] and folder == self.folders[0]
                if is_replaceable and not old_files.is_sound(data, self._inputs):
                    del self._checkpoints[1:]  # which would bring the fault back
                else:
                    self.name = name
                    return old_files.upgraded_run(data)
        return None

    def _read(self, folder: Path, name: str) -> xr.Dataset | None:
        path = folder / f"{name}.nc"
        try:
            return read_run(path) if path.is_file() else None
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
                probe = folder / f".{uuid.uuid4().hex}.tmp"
                probe.touch()
                probe.unlink()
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
        names = self._names[:1] if for_this_length else self._checkpoints
        return Checkpoint(
            [folder / "checkpoints" / f"{name}.npz" for folder in self.folders[:1] for name in names]
        )
