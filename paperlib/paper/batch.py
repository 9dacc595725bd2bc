"""Running notebooks through papermill."""

import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import Any

import nbformat
import pandas as pd
from tqdm.auto import tqdm

from ..running.executors import count_workers
from ..running.store import LOCKS, write_atomically
from . import files

KERNEL = {"name": "python3", "display_name": "Python 3 (ipykernel)", "language": "python"}
OVERHEAD = 5.0  # seconds for a notebook to start, draw and write
MOST_AT_ONCE = 4  # notebooks
# Papermill's command line, which ends with its kernel as soon as we close its standard input.
_PAPERMILL = """
import os, threading, psutil, papermill.cli
def end():
    os.read(0, 1)
    for process in [*psutil.Process().children(recursive=True), psutil.Process()]:
        process.kill()
threading.Thread(target=end, daemon=True).start()
papermill.cli.papermill()
"""


@cache
def _costs() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("costs.csv"), dtype={"item": str}).set_index("item")


def expected_seconds(item: str, preset: str, workers: int) -> float:
    """To run the item alone with nothing stored, from the CPU times in `costs.csv`."""
    return OVERHEAD + _costs()[preset].get(item, 0.0) / workers


def own_cells(notebook: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    return [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata.get("tags", ())]


def fingerprint(notebook: nbformat.NotebookNode) -> str:
    """Of what a person can write in a notebook."""
    written = [(cell.cell_type, cell.source) for cell in own_cells(notebook)]
    return hashlib.sha256(json.dumps(written).encode()).hexdigest()[:16]


def _refuse_to_overwrite(path: Path) -> None:
    """Unless it is papermill's own copy, and nobody has edited that."""
    try:
        notebook = nbformat.read(path, 4)
    except FileNotFoundError:
        return
    except Exception:  # nbformat's errors have no common class
        notebook = nbformat.v4.new_notebook()
    record = notebook.metadata.get("papermill")
    if record is None or record.get("fingerprint") not in (None, fingerprint(notebook)):
        raise ValueError(f"This would overwrite {path}, which may hold your work. Move it, or change --out.")


def run_notebooks(items: Sequence[str], out: Path, parameters: Mapping[str, Any]) -> dict[str, str]:
    """Execute each item into `out`. Returns the error of each that failed, and leaves its earlier result."""
    failures = {}
    for item in items:
        _refuse_to_overwrite(out / "notebooks" / files.notebooks()[item].name)
    (out / "notebooks").mkdir(parents=True, exist_ok=True)
    # Short runs leave cores idle while a notebook starts and draws. The paper's would compete for memory.
    is_short = parameters.get("preset", "paper") != "paper"
    at_once = min(count_workers(parameters.get("workers")), MOST_AT_ONCE) if is_short else 1
    if at_once > 1:  # the longest go first, so that none is left to run alone at the end
        items = sorted(items, key=lambda item: -expected_seconds(item, parameters["preset"], 1))
    with tempfile.TemporaryDirectory() as scratch, tqdm(items, unit="notebook", disable=None) as bar:
        environment, threads = _environment(Path(scratch)), ThreadPoolExecutor(at_once)
        lifeline, held = os.pipe()  # each papermill ends when this closes, even if we are killed
        try:
            errors = threads.map(partial(_execute, out, parameters, environment, lifeline, bar), items)
            for item in bar:
                bar.set_description(item)
                error = next(errors)
                bar.write(f"{item:8} {'FAILED: ' + error if error else 'done'}")
                if error:
                    failures[item] = error
        finally:  # after Ctrl-C no other notebook may start
            threads.shutdown(wait=False, cancel_futures=True)
            os.close(held)
            threads.shutdown()
            os.close(lifeline)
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
    out: Path,
    parameters: Mapping[str, Any],
    environment: Mapping[str, str],
    lifeline: int,
    bar: tqdm,
    item: str,
) -> str:
    source = files.notebooks()[item]
    target, draft = out / "notebooks" / source.name, out / "notebooks" / "unfinished" / source.name
    draft.parent.mkdir(exist_ok=True)
    earlier = {path: path.read_bytes() for path in files.results_of(item, out)}
    paths = [str(path).replace("{", "{{").replace("}", "}}") for path in (source, draft)]  # it formats them
    command = [sys.executable, "-Pc", _PAPERMILL, *paths]
    command += ["--parameters_yaml", json.dumps({**parameters, "out": str(out)}, ensure_ascii=False)]
    command += ["--kernel", "paperlib", "--log-output", "--no-progress-bar"]
    last = ""
    # A process of its own, because papermill would take Ctrl-C for a failure of this notebook alone.
    with subprocess.Popen(
        command, stdin=lifeline, stdout=PIPE, stderr=STDOUT, env=environment, encoding="utf-8"
    ) as process:
        for line in process.stdout or ():
            if line.startswith(("computing", "compiling", "resuming")):
                bar.set_postfix_str(line.removeprefix("computing").strip())
            last = re.sub(r"\x1b\[[\d;]*m", "", line).strip() or last
    if process.returncode:
        for path in files.results_of(item, out):
            if path in earlier:
                write_atomically(path, earlier[path])
            else:
                path.unlink()
        killed = f"papermill was killed by signal {-process.returncode}, perhaps for lack of memory."
        return killed if process.returncode < 0 else last or "papermill stopped."
    notebook = nbformat.read(draft, 4)
    notebook.metadata.kernelspec, notebook.metadata.papermill.fingerprint = KERNEL, fingerprint(notebook)
    _refuse_to_overwrite(target)
    write_atomically(target, nbformat.writes(notebook).encode())
    draft.unlink()
    return ""
