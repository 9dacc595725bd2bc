"""What users of commit 30d3f91 rely on. Never update the two files beside this one.

`names.json` lists what its notebooks import, with the arguments, and `beyond2.json` holds the code cells of
its template notebook.
"""

import inspect
import json
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

HERE = Path(__file__).parent
NAMES = json.loads((HERE / "names.json").read_text())


@pytest.mark.parametrize("name", NAMES)
def test_names_keep_their_arguments(name):
    found, arguments = pkgutil.resolve_name(name), NAMES[name].split()
    if not arguments:
        return
    parameters = inspect.signature(found).parameters
    positional = [argument for argument in arguments if not argument.startswith("*")]
    assert list(parameters)[: len(positional)] == positional
    assert {argument.lstrip("*") for argument in arguments} <= set(parameters)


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
