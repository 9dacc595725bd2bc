"""The parts of an unfinished run, on disk."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .files import write_atomically
from .parts import Part, flatten


class Checkpoint(NamedTuple):
    """It is read from the first of `paths` that exists, and written to the first. Without any it is off."""

    paths: list[Path]

    def load(self) -> dict[int, dict[str, Any]]:
        """For each part, what `parts.restore` needs."""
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
        return parts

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
