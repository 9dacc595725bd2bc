import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from cases import B, gapped

from paperlib import checks, run_gfmc, run_vmc
from paperlib.kernels.blas import check_blas

VERSIONS = {
    "0::/job/step\n": {
        "job/memory.max": "2000000",
        "job/step/memory.max": "max",
    },
    "3:cpu,cpuacct:/other\n2:memory:/job\n": {
        "memory/memory.limit_in_bytes": "2000000",
    },
}


@pytest.mark.parametrize("membership", VERSIONS)
def test_a_containers_limits_count(membership, tmp_path, monkeypatch):
    for name, text in {**VERSIONS[membership], "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(checks, "CGROUPS", tmp_path)
    monkeypatch.setattr(checks, "MEMBERSHIP", tmp_path / "membership")
    assert checks.memory() == 2_000_000


@pytest.mark.parametrize("call", [run_vmc, lambda *case, **options: run_gfmc(*case, 1.0, 50, **options)])
def test_a_stored_run_needs_no_room_to_simulate(call, tmp_path, monkeypatch):
    first = call(*B, store=tmp_path)
    monkeypatch.setattr(checks, "memory", lambda: 1000)
    assert call(*B, store=tmp_path).energy == first.energy
    with pytest.raises(ValueError, match="GB of memory"):
        call(*B, store=tmp_path, seed=1)


def test_populations_that_run_at_once_share_the_memory(monkeypatch):
    monkeypatch.setattr(checks, "memory", lambda: 1e9)
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    with ThreadPoolExecutor(4) as executor, pytest.raises(ValueError, match="4 populations at once"):
        run_gfmc(*gapped(18), 1.0, 1000, populations=8, executor=executor)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these limits.")
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_a_run_beyond_ulimit_is_refused(flag):
    script = "from cases import gapped; import paperlib; paperlib.run_gfmc(*gapped(18), walkers=12_000)"
    command = ["sh", "-c", f'ulimit {flag} 4000000; exec "$0" -c "$1"', sys.executable, script]
    result = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)
    assert "GB of memory" in result.stderr.splitlines()[-1]


def test_a_blas_with_long_integers_is_refused(monkeypatch):
    config = {"Build Dependencies": {"blas": {"cython blas ilp64": True}}}
    monkeypatch.setattr("scipy.show_config", lambda mode: config)
    check_blas.cache_clear()
    with pytest.raises(ValueError, match="64-bit integers"):
        run_vmc(*B)
