"""Sums over a series of any length in a fixed number of bins: when they fill up, neighbours merge."""

import numpy as np


def _width(rows: int, capacity: int) -> int:
    """The least power of two at which `rows` fit."""
    return 1 << (max(rows - 1, 0) // capacity).bit_length()


def empty() -> np.ndarray:
    """Bins that will take their shape from the first rows."""
    return np.empty(0)


def add(bins: np.ndarray, held: int, rows: np.ndarray, capacity: int) -> np.ndarray:
    """Append `rows` to the `held` that `bins` already sums. Works in place, unless `bins` is `empty()`."""
    if not len(bins):
        bins = np.zeros((capacity, *rows.shape[1:]))
    width = _width(held + len(rows), capacity)
    factor = width // _width(held, capacity)
    if factor > 1:
        merged = np.add.reduceat(bins, np.arange(0, capacity, factor))
        bins[: len(merged)], bins[len(merged) :] = merged, 0
    if len(rows):
        first, filling = divmod(held, width)
        starts = [0, *range(width - filling, len(rows), width)]
        bins[first : first + len(starts)] += np.add.reduceat(rows, starts, dtype=float)
    return bins


def filled(bins: np.ndarray, held: int) -> np.ndarray:
    """The bins that hold any of the `held` rows."""
    return bins[: -(-held // _width(held, len(bins)))]
