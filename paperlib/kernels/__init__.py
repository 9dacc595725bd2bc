"""Compiled inner loops: arrays in, arrays out.

`walk` makes one exchange on the `table` of a walker. `sample` (VMC and SR) and `project` (GFMC) repeat it.
`basis` serves the exact references. Nothing here imports from outside this folder.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit

# Not all of fastmath, which would assume that no NaN or infinity ever appears.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
# Routines that only other kernels call need no Python wrapper, which is most of their compile time.
_PRIVATE: dict[str, Any] = _ARITHMETIC | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

kernel = njit(cache=True, nogil=True, **_ARITHMETIC)
allocating = njit(**_PRIVATE | {"_nrt": True})
inner = njit(**_PRIVATE | {"_nrt": False})  # counts no references, so cannot make arrays


def _drop_stale_cache(folder: Path) -> None:
    """Numba misses an edit to a cached function's callee in another file."""
    edited = max(source.stat().st_mtime for source in folder.glob("*.py"))
    for index in folder.glob("__pycache__/*.nbi"):
        with suppress(OSError):
            if index.stat().st_mtime < edited:
                index.unlink()


_drop_stale_cache(Path(__file__).parent)
