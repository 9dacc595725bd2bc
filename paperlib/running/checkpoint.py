"""The state of a run between two segments: in memory as its parts, and on disk as a checkpoint."""

import dataclasses
import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import checks
from ..analysis import old_files
from .files import write_atomically

Record = TypeVar("Record")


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
