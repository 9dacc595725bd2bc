"""What all plots share. Colours are Okabe and Ito's, and markers repeat what colour says."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..analysis.labels import is_mixed

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = "osD^vPX"
GREY = 6  # its place among the colours
# How to get each quantity that a plot may miss.
_SOURCES = {
    "spin_correlation": 'Call run_vmc or run_gfmc with measure="spin".',
    "structure_factor": 'Call run_vmc or run_gfmc with measure="spin".',
    "dimer_correlation": 'Call run_vmc or run_gfmc with measure="dimer".',
    "transverse_correlation": 'Call run_vmc or run_gfmc with measure="transverse".',
    "transverse_structure_factor": 'Call run_vmc or run_gfmc with measure="transverse".',
    "field": "Give a result of magnetisation.",
    "excitation_energy": 'Call run_spectrum, or run_gfmc with measure="dynamics" for the levels of H_eff.',
    "history": "Give a result of optimize.",
    "limit": "Give a result of extrapolate.",
}


def require(result: xr.Dataset, name: str) -> None:
    if not isinstance(result, xr.Dataset):
        raise ValueError(f"This plot needs a result, and not a {type(result).__name__}. {_SOURCES[name]}")
    if name not in result:
        raise ValueError(f"{result.attrs.get('title', 'This result')} has no {name}. {_SOURCES[name]}")


def in_units(variable: xr.DataArray, in_j: str, otherwise: str) -> str:
    """The label of an axis. It names J only if that is the variable's unit."""
    return in_j if "J" in variable.attrs.get("units", "") else otherwise


def energy_label(variable: xr.DataArray) -> str:
    return in_units(variable, "$E/JL$", "$E/L$")


def mixed_remark(result: xr.Dataset, name: str) -> str:
    """For the label of an axis."""
    return ", mixed estimate" if is_mixed(result[name]) else ""


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        return plt.subplots(figsize=(5.2, 3.6), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ValueError(f"ax is a {type(ax).__name__}. Give one Matplotlib Axes, or None for a new figure.")
    return ax


def next_series(axes: Axes) -> int:
    """So that a second result on the same axes gets another colour and marker."""
    return sum(container.lines[0] is not None for container in axes.containers if hasattr(container, "lines"))


def points(
    axes: Axes,
    x: ArrayLike,
    data: xr.Dataset,
    name: str,
    series: int,
    label: str | None = None,
    **options: Any,
) -> None:
    """The variable `name` with its error bars. An infinite error is a dotted line through the whole panel."""
    style: dict[str, Any] = {
        "color": COLOURS[series % len(COLOURS)],
        "marker": MARKERS[series % len(MARKERS)],
        "ls": "none",
    }
    if series % 2:
        style["markerfacecolor"] = "none"  # so that a point beneath still shows
    style |= options
    error = data[f"{name}_error"]
    axes.errorbar(x, data[name], error, label=label, **style)
    for place in np.broadcast_to(x, error.shape)[np.isinf(error.values)]:  # matplotlib would draw no bar
        axes.axvline(place, color=style["color"], ls=":", lw=1)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color="0.75", lw=0.7, zorder=0)
