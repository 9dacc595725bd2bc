"""Refusals that name the parameter, the value and the cure, and the library's warning."""

import difflib
import inspect
import math
import numbers
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

LARGEST_K_INVERSE = 1.5
CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class SimulationWarning(UserWarning):
    """A result that should not be trusted as it stands."""


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """`value` if it is one of `known`; otherwise refuse it and suggest the nearest."""
    known = list(known)
    if isinstance(value, str) and value in known:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(known)}.")


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        if getattr(value, "shape", None) == ():  # a scalar out of a Dataset
            return finite(name, np.asarray(value).item())
        cure = "In a notebook, the cell with Study(...) fills it in." if value is None else "Give one."
        raise ValueError(f"{name}={value!r} is not a real number. {cure}")
    if not math.isfinite(value):
        raise ValueError(f"{name}={value!r} is not finite. Give a finite number.")
    return float(value) + 0.0  # no -0.0, which would hash as another run


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name}={value!r} must be {'zero or ' if or_zero else ''}positive. Raise it.")
    return number


def count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    number = finite(name, value)
    if number < least or not number.is_integer():
        raise ValueError(f"{name}={value!r} will not do. Give a whole number of at least {least}.")
    if number > most:
        raise ValueError(f"{name}={value!r} is beyond the limit of {most:,}. Lower it.")
    return int(value)


def sector(sz: Any, sites: int) -> float:
    """A total Sᶻ that so many spins can have."""
    ups = finite("sz", sz) + sites / 2
    if not (ups.is_integer() and 0 <= ups <= sites):
        kind = "a whole number plus 1/2" if sites % 2 else "a whole number"
        raise ValueError(
            f"{sites} spins cannot have sz={sz!r}. Give {kind}, of at most {sites / 2:g} in size."
        )
    return ups - sites / 2 if sites % 2 else int(ups) - sites // 2


def hopping_scale(k: Any) -> float | str:
    """The constant K of the effective Hamiltonian, or "auto"."""
    if isinstance(k, str):
        return choice("k", k, ["auto"])
    if not 0 < finite("k", k) <= 1:
        raise ValueError(f"k={k!r} is outside (0, 1]. The tables list 1/K: pass its inverse, or k='auto'.")
    return float(k)


def automatic_k_inverse(k_inverse: float) -> float:
    """1/K as the paper's rule gave it. That rule assumes that few of the guide's moves are frustrated."""
    if not 1 - 1e-9 <= k_inverse <= LARGEST_K_INVERSE:
        raise ValueError(
            f"k='auto' found 1/K = {k_inverse:.3g} for this guide, far from the paper's 1 to 1.23. The "
            "energy could then lie far below the ground state's. Use k=1."
        )
    return max(k_inverse, 1.0)


def fits_in_memory(what: str, size: float, cure: str, room: float | None = None) -> None:
    """Refuse `size` bytes if they would nearly fill the `room`, by default this machine's memory."""
    limit = 0.8 * (memory() if room is None else room)
    if size > limit:
        raise ValueError(
            f"{what} would need about {size / 1e9:.3g} GB of memory, and the machine can spare "
            f"{limit / 1e9:.3g} GB. {cure}"
        )


def warn(message: str) -> None:
    """Raise a `SimulationWarning` that points at the caller's own line."""
    level, frame = 2, inspect.currentframe()
    while frame and (frame := frame.f_back) and frame.f_globals.get("__name__", "").startswith("paperlib."):
        level += 1
    warnings.warn(message, SimulationWarning, stacklevel=level)


def memory() -> float:
    """The bytes that this process may use, which a container, a batch system or `ulimit` can limit."""
    sizes = [psutil.virtual_memory().total]
    if psutil.LINUX:
        process = psutil.Process()
        held = {psutil.RLIMIT_AS: process.memory_info().vms, psutil.RLIMIT_DATA: process.memory_info().data}
        sizes += [limit - held[kind] for kind in held if (limit := process.rlimit(kind)[0]) > 0]
        for own in map(Path, re.findall(r"^\d+:(?:memory)?:/(.*)", MEMBERSHIP.read_text(), re.M)):
            for group in (own, *own.parents):  # in version 2 of control groups, and in version 1
                files = CGROUPS / group / "memory.max", CGROUPS / "memory" / group / "memory.limit_in_bytes"
                sizes += [int(text) for f in files if f.is_file() and "max" not in (text := f.read_text())]
    return min(sizes)
