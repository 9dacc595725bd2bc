"""The style of the paper's figures, and the parts of them that `paperlib.plots` has no use for."""

import logging
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

# Notebooks take these parts of the plots from here, to build figures of their own.
from ..plots.convergence import fitted_line  # noqa: F401
from ..plots.momentum_space import momentum_plane, spectrum_map  # noqa: F401
from ..plots.style import COLOURS, GREY, MARKERS, points, zero_line  # noqa: F401
from ..spectra import bcs_matrix
from ..states.bcs import ProjectedBCS

VMC, FNE, FN = range(3)  # each method keeps its colour and marker throughout
SPINONS = VMC  # the two-spinon states are variational too
PHASES = {"gapless": 5, "gapped": 4, "spiral": 3, "collinear": 2}  # and so does each kind of state


def use_style() -> None:
    logging.getLogger("fontTools").setLevel(logging.ERROR)  # it remarks on the dates of Matplotlib's fonts
    plt.rcParams.update(
        {
            "axes.prop_cycle": plt.cycler(color=COLOURS),
            "axes.titlesize": 10,
            "errorbar.capsize": 2,
            "font.size": 10,
            "legend.edgecolor": "0.3",  # an opaque frame, so that no symbol passes for a point
            "legend.framealpha": 1,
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


def mosaic(layout: list[list[str]], **options: Any) -> tuple[Figure, Any]:
    return plt.subplot_mosaic(layout, figsize=(8.0, 2.6 * len(layout)), layout="constrained", **options)  # type: ignore[arg-type]


def paper_value(axes: Axes, x: ArrayLike, y: ArrayLike, label: str | None = "paper") -> None:
    axes.plot(x, y, "k+", markersize=9, label=label, zorder=5)


def order_fit(axes: Axes, fit: xr.Dataset, label: str, series: int) -> None:
    """The points that a test of order has fitted, its curve, and a bar over the limits that it allows."""
    x, colour = fit.attrs["x"], COLOURS[series % len(COLOURS)]
    used = x <= fit.attrs["reach"]
    data = xr.Dataset({"y": ("x", fit.attrs["y"][used]), "y_error": ("x", fit.attrs["error"][used])})
    points(axes, x[used], data, "y", series, label + (" (void)" if fit.attrs["void"] else ""))
    fine = np.linspace(0, fit.attrs["reach"], 100)
    axes.plot(fine, np.polyval(fit.coefficient.values[::-1], fine), color=colour, lw=0.9)
    beside = -0.0015 * len(axes.containers)  # so that the bars of several fits do not hide each other
    axes.plot([beside] * 2, [fit.lowest, fit.highest], color=colour, lw=3, solid_capstyle="butt")
    axes.set(xlabel="$1/l$")


def bound(axes: Axes, value: float) -> None:
    """The bound of a test of order above a line at zero, and the legend's entry for the bars of its fits."""
    zero_line(axes)
    axes.axhline(value, color="k", ls=":", lw=1, label="bound")
    axes.plot([], [], "|", color="0.4", markersize=9, markeredgewidth=3, label="allowed limits")


def nodal_lines(axes: Axes, state: ProjectedBCS, nodes: xr.DataArray) -> None:
    """Where ξ_k and Δ_k vanish, for a state in the 1×1 cell."""
    x, y = np.meshgrid(np.linspace(-1.4, 1.4, 281), np.linspace(-1.25, 1.25, 251))
    xi, delta = np.moveaxis(bcs_matrix(state, np.pi * np.stack([x, y], -1))[..., 0, :].real, -1, 0)
    for values, colour, style, label in (
        (xi, COLOURS[0], "--", r"$\xi_k = 0$"),
        (delta, COLOURS[1], "-", r"$\Delta_k = 0$"),
    ):
        axes.contour(x, y, values, [0], colors=colour, linestyles=style)
        axes.plot([], [], color=colour, ls=style, label=label)
    axes.plot(*nodes.values.T / np.pi, "ko", label="nodes")
    momentum_plane(axes)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, columnspacing=1.2)


def phases(axes: Axes, row: float, ends: Mapping[str, float], start: float = 0) -> None:
    """One bar of a phase diagram: each kind of state reaches to its J' in `ends`."""
    for kind, end in ends.items():
        if end > start or (end == start and len(ends) == 1):  # a single J' gets a sliver
            axes.barh(row, (end - start) or 0.004, 0.7, start, color=COLOURS[PHASES[kind]], edgecolor="w")
            label = kind if end - start > 0.045 else ""
            axes.text((start + end) / 2, row, label, ha="center", va="center", fontsize=8.5)
            start = end
    axes.set(xlabel="$J'/J$", xlim=(0, 1))
    axes.tick_params(left=False)
    axes.spines[["left", "right", "top"]].set_visible(False)
