"""One style for all figures. Colours are Okabe and Ito's, and markers repeat what colour says."""

import logging
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..lattice import PRIMITIVE, Lattice
from ..spectra import bcs_matrix
from ..states.bcs import ProjectedBCS

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = "osD^vPX"
VMC, FNE, FN = range(3)  # each method keeps its colour and marker throughout
SPINONS = VMC  # the two-spinon states are variational too
PHASES = {"gapless": 5, "gapped": 4, "spiral": 3}  # and so does each kind of state
ZONE = 4 * np.pi / 3 * np.array([(np.cos(a), np.sin(a)) for a in np.arange(7) * np.pi / 3])
SQUARE_ZONE = np.pi * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1), (1, 1)])


def use_style() -> None:
    logging.getLogger("fontTools").setLevel(logging.ERROR)  # it remarks on the dates of Matplotlib's fonts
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


def mosaic(layout: list[list[str]], **options: Any) -> tuple[Figure, Any]:
    return plt.subplot_mosaic(layout, figsize=(8.0, 2.6 * len(layout)), layout="constrained", **options)  # type: ignore[arg-type]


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
    style: dict[str, Any] = {
        "color": COLOURS[series % len(COLOURS)],
        "marker": MARKERS[series % len(MARKERS)],
        "ls": "none",
    }
    if series % 2:
        style["markerfacecolor"] = "none"  # so that a point beneath still shows
    axes.errorbar(x, data[name], data[f"{name}_error"], label=label, **{**style, **options})


def fitted_line(axes: Axes, fit: xr.Dataset, series: int) -> None:
    """A result of `analysis.size_limit` over the sizes that it used, with the error of its limit."""
    x, colour = np.linspace(0, fit.reach, 100), COLOURS[series % len(COLOURS)]
    axes.plot(x, x[:, None] ** fit.power.values @ fit.coefficient.values, color=colour, lw=0.9)
    axes.errorbar(0, fit.limit, fit.limit_error, color=colour, marker="_")


def paper_value(axes: Axes, x: ArrayLike, y: ArrayLike, label: str | None = "paper") -> None:
    axes.plot(x, y, "k+", markersize=9, label=label, zorder=5)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color="0.75", lw=0.7, zorder=0)


def momentum_plane(axes: Axes, colour: str = "0.45", geometry: str = "triangular") -> None:
    """Axes in units of π, with the first Brillouin zone."""
    zone = SQUARE_ZONE if geometry == "square" else ZONE
    axes.plot(*zone.T / np.pi, color=colour, ls=(0, (6, 3)), lw=1, label="Brillouin zone")
    axes.set(aspect="equal", xlabel=r"$k_x/\pi$", ylabel=r"$k_y/\pi$")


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


def zone_map(axes: Axes, values: xr.DataArray, geometry: str = "triangular") -> QuadMesh:
    """A function of (n1, n2) over the first Brillouin zone and a little beyond."""
    n = np.moveaxis(
        np.mgrid[-values.shape[0] : values.shape[0] + 1, -values.shape[1] : values.shape[1] + 1], 0, -1
    )
    x, y = np.moveaxis(Lattice(values.shape[0], values.shape[1], geometry).wavevectors(n) / np.pi, -1, 0)
    tiled = values.values[*np.moveaxis(n % values.shape, -1, 0)]
    image = axes.pcolormesh(x, y, tiled, cmap="cividis", vmin=0, rasterized=True)
    momentum_plane(axes, "w", geometry)
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.3, 1.3))
    return image


def spectrum_map(axes: Axes, k: ArrayLike, omega: ArrayLike, weight: xr.DataArray, top: float) -> QuadMesh:
    """S(k, ω) over (k, omega). The square root of the weight sets the colour, so that a continuum shows."""
    return axes.pcolormesh(k, omega, weight.T, cmap="magma_r", norm=PowerNorm(0.5, 0, top), rasterized=True)


def phases(axes: Axes, row: float, ends: Mapping[str, float], start: float = 0) -> None:
    """One bar of a phase diagram: each kind of state reaches to its J' in `ends`."""
    for kind, end in ends.items():
        if end > start:  # False too where no boundary was found
            axes.barh(row, end - start, 0.7, start, color=COLOURS[PHASES[kind]], edgecolor="w")
            label = kind if end - start > 0.045 else ""
            axes.text((start + end) / 2, row, label, ha="center", va="center", fontsize=8.5)
            start = end
    axes.set(xlabel="$J'/J$", xlim=(0, 1))
    axes.tick_params(left=False)
    axes.spines[["left", "right", "top"]].set_visible(False)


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
