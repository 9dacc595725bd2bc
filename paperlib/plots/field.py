"""Pictures against a magnetic field."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .style import COLOURS, axes_or_new, next_series, require


def magnetisation(curve: xr.Dataset, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """A result of `paperlib.magnetisation` as a staircase, with the error of each step at its middle."""
    require(curve, "field")
    axes = axes_or_new(ax)
    colour, field = COLOURS[next_series(axes) % len(COLOURS)], curve.field.values
    levels = np.append(2 * float(curve.sz[0]) / curve.attrs["sites"], curve.magnetisation)
    # Where the first sector begins and the last one ends is not known, unless they are the extreme ones.
    start = min(0, field[0]) if curve.sz[0] < 1 else field[0]
    end = field[-1] + (0.1 * abs(field[-1]) if levels[-1] == 1 else 0)
    axes.stairs(levels, [start, *field, end], baseline=None, color=colour, lw=1.2, label=label)
    middles = (levels[1:] + levels[:-1]) / 2
    axes.errorbar(field, middles, xerr=curve.field_error, fmt=".", color=colour, markersize=4)
    axes.set(xlabel="$h/J$", ylabel="$2S^z/L$")
    return axes
