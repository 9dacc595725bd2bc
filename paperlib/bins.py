"""Sums over a series of any length in a fixed number of bins: when they fill up, neighbours merge."""

import numpy as np


def _width(rows: int, capacity: int) -> int:
    return 1 << (max(rows - 1, 0) // capacity).bit_length()


def add(bins: np.ndarray, held: int, rows: np.ndarray) -> None:
    """Append `rows` to the `held` that `bins` already sums."""
    capacity, width = len(bins), _width(held + len(rows), len(bins))
    factor = width // _width(held, capacity)
    if factor > 1:
        merged = np.add.reduceat(bins, np.arange(0, capacity, factor))
        bins[: len(merged)], bins[len(merged) :] = merged, 0
    targets, starts = np.unique((held + np.arange(len(rows))) // width, return_index=True)
    if len(rows):
        bins[targets] += np.add.reduceat(rows, starts, dtype=float)


def filled(bins: np.ndarray, held: int) -> np.ndarray:
    return bins[: -(-held // _width(held, len(bins)))]
