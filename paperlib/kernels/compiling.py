"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from numba import njit
from numba.core.compiler import Compiler


class _RoutineCompiler(Compiler):
    """Leaves a routine to be optimised in its kernel. Numba would do that again at every level of calls."""

    def define_pipelines(self) -> Any:
        library = self.state.targetctx.codegen().create_library(self.state.func_id.func_qualname)
        library._optimize_final_module = lambda: None  # if numba renames this, compiling is only slower
        self.state.library = library
        return super().define_pipelines()


class _DisjointCompiler(_RoutineCompiler):
    """Promises LLVM that an array which the routine writes overlaps none of its other arguments.

    LLVM would check that as a loop starts, mistake the real and imaginary parts of one complex array for an
    overlap, and take the numbers one at a time. That is ten times slower.
    """

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


# Not all of fastmath, which would assume that no NaN or infinity ever appears.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
# A routine that only kernels call needs no Python wrapper, which is most of its compile time. It is always
# inlined: numba would otherwise leave several copies, each rounding in its own way, and which of them runs
# would depend on what the process had compiled or loaded before.
_INLINED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
_PRIVATE = _ARITHMETIC | _INLINED | {"pipeline_class": _RoutineCompiler}
_PUBLIC: dict[str, Any] = _ARITHMETIC | {"nogil": True}
_ALLOCATING: dict[str, Any] = _PRIVATE | {"_nrt": True}
_INNER: dict[str, Any] = _PRIVATE | {"_nrt": False}  # counts no references, so cannot make arrays

allocating, inner = njit(**_ALLOCATING), njit(**_INNER)
disjoint = njit(**_INNER | {"pipeline_class": _DisjointCompiler})

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def kernel(function: Callable) -> Callable:
    """Compile on the first call, and keep the result on disk if that is possible."""
    # Numba watches only the function's own file. It names the cache after the function, wherever that lies.
    function.__qualname__ += f"_{_DIGEST}"
    uncached = njit(**_PUBLIC)(function)
    try:
        cached = njit(cache=True, **_PUBLIC)(function)
    except RuntimeError:  # no folder can be written to
        return uncached

    @wraps(function)
    def call(*arguments: Any) -> Any:
        for _ in range(3):
            try:
                return cached(*arguments)
            except OSError:  # on a full disk the first call compiles and fails to save, and the second runs
                pass
            except (EOFError, UnpicklingError):  # a file was cut short, as by a power failure
                _discard(Path(cached.stats.cache_path), function.__qualname__)
        return uncached(*arguments)

    return call


def _discard(cache: Path, name: str) -> None:
    for path in cache.glob(f"*.{name}-*"):
        with suppress(OSError):
            path.unlink()
