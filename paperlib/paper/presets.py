"""Sizes and statistics, read from `presets.toml`."""

import math
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

PRESETS = ("smoke", "quick", "paper")
_CONDITIONS = ("preset", "method", "kind", "size", "j_prime")


@cache
def _contents() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def notebook_settings(preset: str, item: str) -> dict[str, Any]:
    """Values for the parameters that a notebook leaves at None."""
    table = _contents()["notebooks"]
    return {name: values.get(preset) for name, values in (table["all"] | table.get(item, {})).items()}


def run_settings(**run: Any) -> dict[str, Any]:
    """The options of all rules whose conditions the run meets. Later rules win."""
    options: dict[str, Any] = {}
    for rule in _contents()["rules"]:
        conditions = {name: rule[name] for name in _CONDITIONS if name in rule}
        if all(run[name] in (v if isinstance(v, list) else [v]) for name, v in conditions.items()):
            options |= {name: value for name, value in rule.items() if name not in conditions}
    return _planned(options)


def _planned(options: dict[str, Any]) -> dict[str, Any]:
    """With the length that meets a `target` error, given the `noise` = error × √samples of a pilot run."""
    if "target" not in options:
        return options
    samples = (options.pop("noise") / options.pop("target")) ** 2
    if "walkers" in options:
        name, needed = "time", samples / (options["walkers"] * options.get("pieces", 1))
    elif "iterations" in options:
        name, needed = "samples", samples / options["iterations"]
    else:
        name, needed = "sweeps", samples
    return options | {name: max(options[name], math.ceil(round(needed, 6)))}
