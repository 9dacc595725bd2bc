"""Running notebooks through papermill."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
from tqdm.auto import tqdm

from ...running.executors import count_workers
from ...running.store import LOCKS
from .. import files

KERNEL = {"name": "python3", "display_name": "Python 3 (ipykernel)", "language": "python"}
OVERHEAD = 5.0  # seconds for a notebook to start, draw and write
MOST_AT_ONCE = 4  # notebooks


@cache
def _costs() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("costs.csv"), dtype={"item": str}).set_index("item")


def expected_seconds(item: str, preset: str, workers: int) -> float:
    """To run the item alone with nothing stored, from the CPU times in `costs.csv`."""
    return OVERHEAD + _costs()[preset].get(item, 0.0) / workers


def run_notebooks(items: Sequence[str], out: Path, parameters: Mapping[str, Any]) -> dict[str, str]:
    """Execute each item into `out`. Returns the error of each that failed."""
    failures = {}
    (out / "notebooks").mkdir(parents=True, exist_ok=True)
    # Short runs leave cores idle while a notebook starts and draws. The paper's would compete for memory.
    is_short = parameters.get("preset", "paper") != "paper"
    at_once = min(count_workers(parameters.get("workers")), MOST_AT_ONCE) if is_short else 1
    if at_once > 1:  # the longest go first, so that none is left to run alone at the end
        items = sorted(items, key=lambda item: -expected_seconds(item, parameters["preset"], 1))
    with tempfile.TemporaryDirectory() as scratch, tqdm(items, unit="notebook", disable=None) as bar:
        environment, threads = _environment(Path(scratch)), ThreadPoolExecutor(at_once)
        try:
            errors = threads.map(lambda item: _execute(item, out, parameters, environment, bar), items)
            for item in bar:
                bar.set_description(item)
                error = next(errors)
                bar.write(f"{item:8} {'FAILED: ' + error if error else 'done'}")
                if error:
                    failures[item] = error
                    with suppress(OSError):  # the report must not show an old result
                        (out / "data" / f"{item}.nc").unlink()
        finally:  # after Ctrl-C no other notebook may start
            threads.shutdown(cancel_futures=True)
    return failures


def _environment(scratch: Path) -> dict[str, str]:
    # A kernel named python3 may belong to any environment, so name this one's.
    spec = scratch / "kernels" / "paperlib" / "kernel.json"
    spec.parent.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec.write_text(json.dumps(KERNEL | {"argv": command}))
    ours = {"JUPYTER_PATH": str(scratch), LOCKS: str(scratch), "PAPERLIB_PROGRESS": "0"}
    return os.environ | ours | {"PYTHONUTF8": "1", "PYTHONIOENCODING": "utf-8"}


def _execute(
    item: str, out: Path, parameters: Mapping[str, Any], environment: Mapping[str, str], bar: tqdm
) -> str:
    source = files.notebooks()[item]
    target = out / "notebooks" / source.name
    paths = [str(path).replace("{", "{{").replace("}", "}}") for path in (source, target)]  # it formats them
    command = [sys.executable, "-m", "papermill", *paths, "--kernel", "paperlib"]
    command += ["--parameters_yaml", json.dumps({**parameters, "out": str(out)}, ensure_ascii=False)]
    command += ["--log-output", "--no-progress-bar"]
    last = ""
    # A process of its own, because papermill would take Ctrl-C for a failure of this notebook alone.
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=environment, encoding="utf-8"
    ) as process:
        for line in process.stdout or ():
            if line.startswith(("computing", "compiling", "resuming")):
                bar.set_postfix_str(line.removeprefix("computing").strip())
            last = re.sub(r"\x1b\[[\d;]*m", "", line).strip() or last
    with suppress(Exception):  # a papermill that failed leaves no notebook, or any kind of broken one
        notebook = nbformat.read(target, 4)
        notebook.metadata.kernelspec = KERNEL
        nbformat.write(notebook, target)
    if process.returncode < 0:
        return f"papermill was killed by signal {-process.returncode}, perhaps for lack of memory."
    return last if process.returncode else ""
