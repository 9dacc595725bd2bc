"""Numbers as people read them."""

import math

import numpy as np
from numpy.typing import ArrayLike


def format_estimate(value: ArrayLike, error: ArrayLike = 0.0) -> str:
    """As in -0.44929(2): one digit of the error, or two if it starts with 1."""
    mean, sigma = float(np.asarray(value)), float(np.asarray(error))
    if sigma == math.inf:
        return f"{mean:.3g} (undetermined)"
    if not (math.isfinite(mean) and 0 < sigma < math.inf):
        return f"{mean:.8g}"
    decimals = max(0, -math.floor(math.log10(sigma / 1.95)))
    return f"{mean:.{decimals}f}({sigma * 10**decimals:.0f})"


def format_duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 99.5 * 60 else f"{seconds / 3600:.1f} h"
