"""Each test works on a copy of the package, in processes of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import paperlib

pytestmark = pytest.mark.slow
ENERGY = "import paperlib as p; print(float(p.ground_state(p.Heisenberg(p.Lattice.chain(4))).energy))"


@pytest.fixture
def package(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(paperlib.__file__).parent, tmp_path / "paperlib", ignore=ignore)


def output(package, code, **environment):
    environment = os.environ | {"PYTHONPATH": str(package.parent), **environment}
    command = [sys.executable, "-c", code]
    result = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True)
    assert not result.returncode, result.stderr
    return result.stdout


def test_the_process_that_compiles_says_so_and_gives_the_same_bits(package):
    code = """
import logging, sys, paperlib as p
logging.basicConfig(stream=sys.stdout, format="%(message)s"); logging.getLogger("paperlib").setLevel("INFO")
lattice = p.Lattice.triangular(6, 6)
state = p.ProjectedBCS(lattice, {(1, 0): 1}, {(1, 0): 1.5, (0, 1): 0.6}, -0.2, {(1, 0): 0.1})
case = p.Heisenberg(lattice, 0.5), state
print(repr(float(p.run_vmc(*case).energy)), repr(float(p.run_gfmc(*case, 1.0, 40, 40).energy)))"""
    cold, warm = output(package, code), output(package, code)
    assert "compiling" in cold
    assert "compiling" not in warm
    assert cold.splitlines()[-1] == warm.splitlines()[-1]


def test_the_cache_follows_an_edit_to_any_kernel_file(package, tmp_path):
    cache = tmp_path / "elsewhere"
    output(package, ENERGY, NUMBA_CACHE_DIR=str(cache))
    before = len(list(cache.rglob("*.nbc")))
    with (package / "kernels" / "walk.py").open("a") as file:
        file.write("# edited\n")
    output(package, ENERGY, NUMBA_CACHE_DIR=str(cache))
    assert len(list(cache.rglob("*.nbc"))) == 2 * before > 0


def test_runs_without_a_folder_for_the_cache(package, tmp_path):
    """A file in a folder's place stops even the superuser."""
    blocked = package / "kernels" / "__pycache__"
    blocked.touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert float(output(package, ENERGY, **folders)) == pytest.approx(-0.5)
    assert not list(tmp_path.rglob("*.nbc"))


def test_runs_when_the_cache_cannot_be_saved(package):
    full_disk = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN); resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""
    assert float(output(package, full_disk + ENERGY)) == pytest.approx(-0.5)
    assert not list(package.rglob("*.nbc"))


def test_a_damaged_cache_is_compiled_again(package):
    code = "import numpy as np; from paperlib.kernels.basis import apply_exchanges as h; "
    code += "n = np.zeros((1, 2), int); print(h(n[0], n, n, np.ones((1, 2, 2)), np.ones(1)))"
    first = output(package, code)
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 0.5)):
        (path,) = package.rglob(pattern)
        size = path.stat().st_size
        path.write_bytes(path.read_bytes()[: int(kept * size)])
        assert output(package, code) == first
        assert path.stat().st_size > 0.9 * size
