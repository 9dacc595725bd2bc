"""What a notebook says about its runs: a line for each that takes time, and at the end their settings."""

import json
import logging
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from . import tables

_SHOWN = ("iterations", "samples", "step", "sweeps", "chains", "time", "warmup", "forward_time", "reach")


def _settings(inputs: Mapping[str, Any]) -> str:
    """The main inputs of a stored run, as the keywords of its call."""
    shown = dict(inputs)
    if inputs["method"] == "gfmc":  # which counts these in branching intervals
        shown["warmup"] = inputs["warmup"] * inputs["interval"]
        shown["forward_time"] = inputs["forward"] * inputs["interval"]
    words = [f"{name}={shown[name]:.10g}" for name in _SHOWN if shown.get(name)]
    if inputs.get("importance"):
        words.append("importance=auto" if inputs["importance"] == "auto" else "importance=given")
    if inputs.get("measure"):
        words.append(f"measure={'+'.join(inputs['measure'])}")
    return " ".join(words)


class RunLog(logging.Handler):
    """Listens to the library's log, and remembers the runs by their names in the store."""

    def __init__(self) -> None:
        super().__init__()
        self.cpu_times: dict[str, float] = {}
        self._computed: set[str] = set()
        self._described: dict[str, tuple[str, str]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        run = vars(record)
        if "run" in run:
            self.cpu_times[run["run"]] = run["cpu_time"]
            if not run["is_inner"]:
                self._described[run["run"]] = run["title"], _settings(json.loads(run["inputs"]))
            if not run["is_loaded"]:
                self._computed.add(run["run"])
        elif not record.msg.startswith("loaded"):
            print(record.getMessage(), flush=True)

    def __str__(self) -> str:
        alike = Counter(self._described.values())  # the pieces of a run, or several states
        rows = [(count, title, settings) for (title, settings), count in alike.items()]
        table = tables.to_text(pd.DataFrame(rows, columns=["runs", "of", "with the settings"]))
        computed = len(self._computed & self._described.keys())
        return f"{table}\nRuns: {len(self._described) - computed} loaded, {computed} computed."
