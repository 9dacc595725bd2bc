"""Sizes and statistics, read from `presets.toml`, whose first lines say how."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

PRESETS = ("smoke", "quick", "paper")
_CONDITIONS = ("kind", "size", "j_prime", "preset")  # from the narrowest to the widest

Line = dict[str, Any]


@cache
def _contents() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def notebook_settings(preset: str, item: str) -> dict[str, Any]:
    """Values for the parameters that a notebook leaves at None."""
    table = _contents()["notebooks"]
    return {name: values.get(preset) for name, values in (table["all"] | table.get(item, {})).items()}


def run_settings(**run: Any) -> dict[str, Any]:
    """The keywords of the run with this `preset`, `method`, `kind`, `size` and `j_prime`."""
    lengths = _contents()["lengths"][run["preset"]][run["method"]]
    choices = _contents()["choices"].get(run["method"], {})
    settings: dict[str, Any] = {}
    for lines in (lengths, *choices.values()):
        found = {name: value for name, value in _narrowest(lines, run).items() if name not in _CONDITIONS}
        if twice := settings.keys() & found.keys():
            raise ValueError(
                f"presets.toml sets {', '.join(sorted(twice))} in two lists for {run}. Drop one."
            )
        settings |= found
    return settings


def _narrowest(lines: list[Line], run: dict[str, Any]) -> Line:
    def matches(line: Line) -> bool:
        allowed = {name: line[name] for name in _CONDITIONS if name in line}
        return all(run[name] in (v if isinstance(v, list) else [v]) for name, v in allowed.items())

    def narrowness(line: Line) -> list[bool]:
        return [name in line for name in _CONDITIONS]

    best, *others = sorted(filter(matches, lines), key=narrowness, reverse=True) or [{}]
    if others and narrowness(others[0]) == narrowness(best):
        raise ValueError(f"In presets.toml, {best} and {others[0]} tie for {run}. Drop or narrow one.")
    return best
