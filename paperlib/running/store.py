"""Finished runs and checkpoints on disk, each under a hash of its inputs. See `docs/data.md`."""

import hashlib
import io
import os
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from .files import DamagedFileError, read_run, write_atomically, write_dataset
from .parts import Part, flatten
from .provenance import to_json

Folder = str | os.PathLike
Store = Folder | Sequence[Folder] | None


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
        self.folders = _folders(store)
        self.name, self._checkpoint = _file_name({**inputs, **length}), _file_name(inputs)

    def load(self) -> xr.Dataset | None:
        for folder in reversed(self.folders):
            path = folder / f"{self.name}.nc"
            try:
                if path.is_file():
                    return read_run(path)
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

    def load_checkpoint(self) -> dict[int, dict[str, Any]]:
        """For each part, what `parts.restore` needs."""
        path = self._checkpoint_path()
        if path is None or not path.is_file():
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
        return parts

    def save_checkpoint(self, parts: Mapping[int, Part]) -> None:
        path = self._checkpoint_path()
        if path is None or not parts:
            return
        buffer = io.BytesIO()
        arrays = {f"{n}/{name}": value for n, part in parts.items() for name, value in flatten(part).items()}
        np.savez(buffer, **arrays)
        try:
            write_atomically(path, buffer.getvalue())
        except OSError as error:
            checks.warn(f"The run goes on, but no checkpoint fits in {path.parent}: {error.strerror}.")

    def _checkpoint_path(self) -> Path | None:
        return self.folders[0] / "checkpoints" / f"{self._checkpoint}.npz" if self.folders else None
