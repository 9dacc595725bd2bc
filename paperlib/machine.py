"""The cores and the memory that this process may use, which a container or a batch system can limit."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _settings(controller: str, *files: str) -> Iterator[list[str]]:
    """The words in these files, for the process's control group and each one above it that has them."""
    groups = {Path()}
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups |= {own, *own.parents}
    for group in groups:
        with suppress(OSError):
            yield [
                word for name in files for word in (CGROUPS / controller / group / name).read_text().split()
            ]


def memory() -> float:
    """In bytes. Version 2 of control groups has no named controllers, and version 1 has."""
    limits = [*_settings("", "memory.max"), *_settings("memory", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *(int(words[0]) for words in limits if words[0].isdigit())])


def cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_settings("", "cpu.max"), *_settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min(
        [visible, *(math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdigit())]
    )
