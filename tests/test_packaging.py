import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIREMENTS = {
    *PROJECT["dependencies"],
    *(r for extra in PROJECT["optional-dependencies"].values() for r in extra),
}


def test_the_conda_environment_is_in_step():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert set(conda) | set(pip["pip"]) == REQUIREMENTS | {
        f"python{PROJECT['requires-python']}",
        "pip",
        "-e .",
    }


@pytest.mark.parametrize(
    ("system", "processor"), [("linux", "x86_64"), ("darwin", "arm64"), ("darwin", "x86_64")]
)
def test_every_requirement_is_pinned_and_no_pin_is_a_url(system, processor):
    lines = [
        line for line in (ROOT / "requirements.txt").read_text().splitlines() if not line.startswith("#")
    ]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+(; .*)?", line) for line in lines)
    here = {"sys_platform": system, "platform_machine": processor}
    pinned = [pin for pin in map(Requirement, lines) if not pin.marker or pin.marker.evaluate(here)]
    pins = {canonicalize_name(pin.name): str(pin.specifier).lstrip("=") for pin in pinned}
    assert len(pins) == len(pinned)
    for requirement in map(Requirement, REQUIREMENTS):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
    assert pins["numba"].startswith("0.62.") == ((system, processor) == ("darwin", "x86_64"))


def test_no_xarray_that_cannot_save_is_allowed():
    (xarray,) = (one for one in map(Requirement, REQUIREMENTS) if one.name == "xarray")
    assert "2025.7.1" not in xarray.specifier


def test_an_existing_environment_needs_no_new_python(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "pip").symlink_to(shutil.which("true"))
    subprocess.run(["make", f"{tmp_path}/has-lab", f"VENV={tmp_path}", "PYTHON=false"], cwd=ROOT, check=True)
    assert (tmp_path / "has-lab").is_file()


@pytest.mark.parametrize("minor", [10, 15])
def test_a_python_without_wheels_is_told_which_would_do(minor, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.version_info = (3, {minor}, 0)")
    python = f"PYTHON=PYTHONPATH={tmp_path} {sys.executable}"
    command = ["make", f"{tmp_path}/new/has-base", f"VENV={tmp_path}/new", python]
    assert b"3.11, 3.12, 3.13 or 3.14" in subprocess.run(command, cwd=ROOT, capture_output=True).stderr
    assert not (tmp_path / "new").exists()


def test_the_workflow_uses_no_action_that_needs_node_20():
    actions = dict(re.findall(r"actions/([\w-]+)@v(\d+)", (ROOT / ".github/workflows/test.yml").read_text()))
    first_on_node_24 = {"checkout": 5, "setup-python": 6, "upload-artifact": 6}
    assert actions
    assert all(int(version) >= first_on_node_24[name] for name, version in actions.items())


@pytest.mark.slow
def test_a_wheel_knows_its_commit_and_its_states(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "paperlib", source / "paperlib", ignore=shutil.ignore_patterns("__pycache__"))
    for name in (
        "pyproject.toml",
        "hatch_build.py",
        "README.md",
        "data/controls.nc",
        "data/published.csv",
        "data/states.json",
        "data/verdicts.csv",
        "notebooks/00_start_here.ipynb",
    ):
        (source / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, source / name)

    def run(*command, folder=source):
        return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout.strip()

    for command in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
        run("git", *command.split())
    shutil.copytree(source / "notebooks", tmp_path / "checkpoints")
    (tmp_path / "checkpoints").rename(source / "notebooks" / ".ipynb_checkpoints")
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel")
    shutil.unpack_archive(next(source.glob("dist/*.whl")), tmp_path / "installed", "zip")
    assert [path.name for path in (tmp_path / "installed").rglob("*.ipynb")] == ["00_start_here.ipynb"]
    code = "import paperlib.running.provenance as p; print(p.provenance()['commit'])"
    assert run(sys.executable, "-c", code, folder=tmp_path / "installed") == run("git", "rev-parse", "HEAD")
    code = "import paperlib.paper as p; print(p.files.ROOT.name, p.optimized_state('gapped', 0.8, 18).cell)"
    assert run(sys.executable, "-c", code, folder=tmp_path / "installed") == "bundled 2x1"
