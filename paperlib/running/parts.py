"""The state of a run between two segments, and its form in a checkpoint."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

Record = TypeVar("Record")


@dataclass
class Part:
    """One of a run's independent chains or populations. A method's subclass adds all that it needs to go on.

    Fields are numbers, text, arrays, or dataclasses of those. Their names are the keys of a checkpoint, so
    they are unique across the nesting, and stay as they are. One that a checkpoint lacks keeps its default.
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
