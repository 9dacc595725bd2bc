"""SciPy's BLAS and LAPACK, callable in place from cached numba code."""

from functools import cache
from typing import Any

import llvmlite.binding
import numpy as np
import scipy
from numba import types
from numba.extending import get_cython_function_address, overload

# With AVX-512, OpenBLAS does not repack a real product of fewer multiplications, and gains an eighth.
SMALL_PRODUCT = 1_000_000
LEAST_PANEL = 60  # rows; in thinner panels other libraries would lose more than that
_PREFIX = {types.float32: "s", types.float64: "d", types.complex64: "c", types.complex128: "z"}


@cache
def check_blas() -> None:
    """The routines below are called by pointer, with integers of 32 bits."""
    if scipy.show_config(mode="dicts")["Build Dependencies"]["blas"].get("cython blas ilp64"):
        raise ValueError(
            "This SciPy was built for a BLAS with 64-bit integers (ILP64), which the kernels cannot call. "
            "Install its usual build, as from PyPI or conda-forge."
        )


def _routines(library: str, name: str, arguments: int) -> dict[Any, Any]:
    # Numba can cache a call to a named symbol, but not one to a ctypes pointer.
    routines = {}
    for dtype, prefix in _PREFIX.items():
        symbol = f"paperlib_{prefix}{name}"
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", prefix + name)
        llvmlite.binding.add_symbol(symbol, address)
        routines[dtype] = types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))
    return routines


_GEMM = _routines("blas", "gemm", 13)
_GESV = _routines("lapack", "gesv", 8)


def subtract_outer(table: np.ndarray, vectors: np.ndarray, count: int) -> None:
    """table -= X.T @ Y, where the first `count` rows of `vectors` hold X and Y side by side."""
    raise TypeError("only compiled code can call subtract_outer")


def divide_right(numerator: np.ndarray, square: np.ndarray, pivots: np.ndarray) -> bool:
    """numerator @= inv(square), leaving its LU factors in `square`. False if that is singular."""
    raise TypeError("only compiled code can call divide_right")


@overload(subtract_outer, strict=False)
def _subtract_outer(table: Any, vectors: Any, count: Any) -> Any:
    gemm, is_real = _GEMM[table.dtype], table.dtype in types.real_domain

    def call(table: np.ndarray, vectors: np.ndarray, count: int) -> None:
        rows, columns = table.shape
        flags = np.array([78, 84], np.uint8)  # "N", "T"; Fortran sees every array transposed
        n = np.array([columns, rows, count, rows + columns], np.int32)
        scalars = np.array([-1, 1], table.dtype)
        most = SMALL_PRODUCT // (columns * count) // 6 * 6  # its tiles have six rows
        if most < LEAST_PANEL or not is_real:
            most = rows
        for start in range(0, rows, most):
            n[1] = min(most, rows - start)
            gemm(
                flags.ctypes, flags[1:].ctypes, n.ctypes, n[1:].ctypes, n[2:].ctypes, scalars.ctypes,
                vectors[0, rows:].ctypes, n[3:].ctypes, vectors[0, start:].ctypes, n[3:].ctypes,
                scalars[1:].ctypes, table[start].ctypes, n.ctypes,
            )  # fmt: skip

    return call


@overload(divide_right, strict=False)
def _divide_right(numerator: Any, square: Any, pivots: Any) -> Any:
    gesv = _GESV[square.dtype]

    def call(numerator: np.ndarray, square: np.ndarray, pivots: np.ndarray) -> bool:
        n = np.array([len(square), len(numerator), 0], np.int32)
        gesv(
            n.ctypes, n[1:].ctypes, square.ctypes, n.ctypes, pivots.ctypes,
            numerator.ctypes, n.ctypes, n[2:].ctypes,
        )  # fmt: skip
        return n[2] == 0

    return call
