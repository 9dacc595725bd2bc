"""The manual's examples run from a wheel, outside the checkout."""

import re
import subprocess
import sys

import pytest

from paperlib.paper.files import ROOT

EXAMPLES = {
    page.stem: "\n".join(code)
    for page in sorted((ROOT / "docs").rglob("*.md"))
    if (code := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S))
}
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True
    )
    options = ["--quiet", "--no-deps", "--no-index", "--target", folder / "installed"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *folder.glob("*.whl")], check=True)
    return folder / "installed"


@pytest.mark.parametrize("page", EXAMPLES)
def test_an_example_runs(page, installed, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(installed))
    monkeypatch.setenv("MPLBACKEND", "Agg")
    check = f"import paperlib\nassert paperlib.__file__.startswith({str(installed)!r})\n"
    (tmp_path / "example.py").write_text(check + EXAMPLES[page], encoding="utf-8")
    result = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert not result.returncode, result.stderr
