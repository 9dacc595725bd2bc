"""What users of released commits rely on. Never update the files beside this one.

`names.json` lists what the notebooks of commit 30d3f91 import, with the arguments, and `beyond2.json` holds
the code cells of its template. `later_names.json` adds the names of commits 919a80b and 31da31a.
"""

import inspect
import json
import pkgutil
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from paperlib.paper import moved

HERE = Path(__file__).parent
NAMES = [pair for path in sorted(HERE.glob("*names.json")) for pair in json.loads(path.read_text()).items()]


@pytest.mark.parametrize(("name", "signature"), NAMES)
def test_names_keep_their_arguments(name, signature):
    found, arguments = pkgutil.resolve_name(name), signature.split()
    if not arguments:
        return
    parameters = inspect.signature(found).parameters
    positional = [argument for argument in arguments if not argument.startswith("*")]
    assert list(parameters)[: len(positional)] == positional
    assert {argument.lstrip("*") for argument in arguments} <= set(parameters)


@pytest.mark.parametrize("name", moved.PLACES)
def test_a_moved_module_is_one_module_under_both_names(name):
    assert import_module(f"paperlib.paper.{name}") is import_module(f"paperlib.paper.{moved.PLACES[name]}")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gapless", "spiral"])
def test_a_copied_template_still_runs(kind, tmp_path):
    shutil.copy(HERE / "beyond2.json", tmp_path / "mine.ipynb")
    command = [sys.executable, "-m", "papermill", "mine.ipynb", "out.ipynb", "-p", "preset", "smoke"]
    command += ["-p", "out", "mine", "-p", "kind", kind, "-p", "j_prime", "0.6", "-p", "walkers", "100"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert not result.returncode, result.stderr
    verdicts = pd.read_csv(tmp_path / "mine" / "data" / "verdicts.csv", index_col="id")
    assert verdicts.verdict["beyond2.error"] == "agrees"
    assert verdicts.value["beyond2.gain"] < 0
