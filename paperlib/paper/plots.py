"""One style for all figures. Colours are Okabe and Ito's, and markers repeat what colour says."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..lattice import PRIMITIVE, Lattice

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = "osD^vPX"
VMC, FNE, FN = range(3)  # each method keeps its colour and marker throughout
ZONE = 4 * np.pi / 3 * np.array([(np.cos(a), np.sin(a)) for a in np.arange(7) * np.pi / 3])


def use_style() -> None:
    plt.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=COLOURS),
            "axes.titlesize": 10,
            "errorbar.capsize": 2,
            "font.size": 10,
            "legend.frameon": False,
            "legend.fontsize": 9,
            "lines.linewidth": 1.2,
            "lines.markersize": 4.5,
            "pdf.fonttype": 42,
            "savefig.dpi": 140,
            "xtick.direction": "in",
            "ytick.direction": "in",
            "axes.formatter.useoffset": False,
        }
    )


def panels(columns: int = 1, rows: int = 1, *, height: float = 3.4, **options: Any) -> tuple[Figure, Any]:
    width = (5.2, 8.0, 9.6)[columns - 1]
    return plt.subplots(rows, columns, figsize=(width, height * rows), layout="constrained", **options)


def points(
    axes: Axes,
    x: ArrayLike,
    data: xr.Dataset,
    name: str,
    series: int,
    label: str | None = None,
    **options: Any,
) -> None:
    """The variable `name` with its error bars."""
    style = {"color": COLOURS[series % len(COLOURS)], "marker": MARKERS[series % len(MARKERS)], "ls": "none"}
    if series % 2:
        style["markerfacecolor"] = "none"  # so that a point beneath still shows
    axes.errorbar(x, data[name], data[f"{name}_error"], label=label, **(style | options))


def fitted_line(axes: Axes, fit: xr.Dataset, reach: float, series: int) -> None:
    """A result of `extrapolate` from x = 0 to `reach`, with the error of its limit."""
    x, colour = np.linspace(0, reach, 100), COLOURS[series % len(COLOURS)]
    axes.plot(x, x[:, None] ** fit.power.values @ fit.coefficient.values, color=colour, lw=0.9)
    axes.errorbar(0, fit.limit, fit.limit_error, color=colour, marker="_")


def paper_value(axes: Axes, x: ArrayLike, y: ArrayLike, label: str | None = "paper") -> None:
    axes.plot(x, y, "k+", markersize=9, label=label, zorder=5)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color="0.75", lw=0.7, zorder=0)


def momentum_plane(axes: Axes) -> None:
    """Axes in units of π, with the first Brillouin zone."""
    axes.plot(*ZONE.T / np.pi, color="0.45", ls=(0, (6, 3)), lw=1)
    axes.set(aspect="equal", xlabel=r"$k_x/\pi$", ylabel=r"$k_y/\pi$")


def bonds(
    axes: Axes, lattice: Lattice, direction: int, chosen: np.ndarray | bool = True, **style: Any
) -> None:
    """Draw the `chosen` bonds of one direction, leaving out those that wrap round the cluster."""
    start = lattice.coordinates
    end = start + lattice.directions[direction]
    inside = chosen & np.all((end >= 0) & (end < lattice.shape), axis=1)
    axes.add_collection(LineCollection(list(np.stack([start, end], 1)[inside] @ PRIMITIVE), **style))


def sites(axes: Axes, lattice: Lattice) -> None:
    axes.plot(*lattice.positions.T, "o", color="k", markersize=5)
    axes.set(aspect="equal")
    axes.set_axis_off()
