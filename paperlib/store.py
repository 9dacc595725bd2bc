"""Finished runs and checkpoints on disk, each under a hash of its inputs. See `docs/data.md`."""

import dataclasses
import hashlib
import io
import json
import os
import subprocess
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from . import checks

FORMAT_VERSION = 1

Folder = str | os.PathLike
Store = Folder | Sequence[Folder] | None
Part = dict[str, Any]  # numbers and arrays: all that a chain, a population or an optimisation needs to go on


def describe(value: Any) -> Any:
    """Plain data for JSON. Fields at their defaults are left out, so a new field changes no old hash."""
    if dataclasses.is_dataclass(value):
        fields = [f.name for f in dataclasses.fields(value) if getattr(value, f.name) != f.default]
        return {"type": type(value).__name__} | {name: describe(getattr(value, name)) for name in fields}
    if isinstance(value, Mapping):
        return {k if isinstance(k, str) else ",".join(map(str, k)): describe(v) for k, v in value.items()}
    return value


def to_json(inputs: Mapping[str, Any]) -> str:
    return json.dumps(describe(inputs), sort_keys=True)


@cache
def provenance() -> dict[str, Any]:
    names = ("paperlib", "numba", "numpy", "scipy", "xarray")
    versions = {name: metadata.version(name) for name in names}
    return {"format_version": FORMAT_VERSION, "versions": json.dumps(versions), "commit": _commit()}


def _commit() -> str:
    root = Path(__file__).parents[1]
    if (root / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            return subprocess.run(
                command, cwd=root, capture_output=True, text=True, check=True
            ).stdout.strip()
    origin = json.loads(metadata.distribution("paperlib").read_text("direct_url.json") or "{}")
    return origin.get("vcs_info", {}).get("commit_id", "unknown")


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
    large = [name for name, variable in data.data_vars.items() if variable.nbytes > 20_000]
    buffer = io.BytesIO()  # HDF5 itself does not survive a full disk
    data.to_netcdf(buffer, engine="h5netcdf", encoding={name: {"zlib": True} for name in large})
    write_atomically(path, buffer.getvalue())


class DamagedFileError(ValueError):
    """A file that is not a whole run."""


def read_run(path: Path) -> xr.Dataset:
    content = path.read_bytes()
    try:
        data = xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
        version, _ = data.attrs["format_version"], data.attrs["method"]
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise DamagedFileError(f"{path} is damaged, or is no run of paperlib ({error}).") from error
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, newer than this paperlib. Upgrade paperlib.")
    return data


class Entry:
    """The place of one run in a store: a folder, or a list of them whose first is the one written to.

    The checkpoint's name leaves out `length`, so that a longer run picks up where a shorter one stopped.
    """

    def __init__(self, store: Store, inputs: Mapping[str, Any], length: Mapping[str, Any]) -> None:
        folders: Any = [] if store is None else store if isinstance(store, list | tuple) else [store]
        if not all(isinstance(folder, str | os.PathLike) for folder in folders):
            raise ValueError(f"store={store!r} is no folder. Give a path, a list of paths or None.")
        self.folders = [Path(folder).expanduser() for folder in folders]
        self.name, self._checkpoint = (
            f"{inputs['method']}-{hashlib.sha256(to_json(keyed).encode()).hexdigest()[:16]}"
            for keyed in ({**inputs, **length}, inputs)
        )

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

    def load_checkpoint(self) -> dict[int, Part]:
        path = self._checkpoint_path()
        if path is None or not path.is_file():
            return {}
        parts: dict[int, Part] = {}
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
        np.savez(
            buffer, **{f"{n}/{name}": value for n, part in parts.items() for name, value in part.items()}
        )
        try:
            write_atomically(path, buffer.getvalue())
        except OSError as error:
            checks.warn(f"The run goes on, but no checkpoint fits in {path.parent}: {error.strerror}.")

    def _checkpoint_path(self) -> Path | None:
        return self.folders[0] / "checkpoints" / f"{self._checkpoint}.npz" if self.folders else None
