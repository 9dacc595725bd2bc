from concurrent.futures import ThreadPoolExecutor

import pytest
from cases import B, gapped

from paperlib import machine, run_gfmc, run_vmc

VERSIONS = {
    "0::/job/step\n": {
        "job/memory.max": "2000000",
        "job/step/memory.max": "max",
        "job/cpu.max": "50000 100000",
    },
    "3:cpu,cpuacct:/job\n2:memory:/job\n": {
        "memory/memory.limit_in_bytes": "2000000",
        "cpu/cpu.cfs_quota_us": "-1",
        "cpu/cpu.cfs_period_us": "100000",
        "cpu/job/cpu.cfs_quota_us": "100000",
        "cpu/job/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("membership", VERSIONS)
def test_a_containers_limits_count(membership, tmp_path, monkeypatch):
    for name, text in {**VERSIONS[membership], "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    assert (machine.memory(), machine.cores()) == (2_000_000, 1)


@pytest.mark.parametrize("call", [run_vmc, lambda *case, **options: run_gfmc(*case, 1.0, 50, **options)])
def test_a_stored_run_needs_no_room_to_simulate(call, tmp_path, monkeypatch):
    first = call(*B, store=tmp_path)
    monkeypatch.setattr(machine, "memory", lambda: 1000)
    assert call(*B, store=tmp_path).energy == first.energy
    with pytest.raises(ValueError, match="GB of memory"):
        call(*B, store=tmp_path, seed=1)


def test_populations_that_run_at_once_share_the_memory(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 1e9)
    with ThreadPoolExecutor(4) as executor, pytest.raises(ValueError, match="4 populations at once"):
        run_gfmc(*gapped(18), 1.0, 1000, populations=8, executor=executor)
