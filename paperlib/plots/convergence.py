"""Curves of one number: against iterations, time, size, the variance or a field."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import checks
from ..analysis.summary import format_estimate
from ..methods.gfmc.run import population_fit
from .style import COLOURS, GREY, axes_or_new, energy_label, in_units, next_series, points, require

MOST_IN_LEGEND = 12  # parameters
FRAMED: dict = {"frameon": True, "framealpha": 1, "edgecolor": "k"}  # so that no symbol passes for a point


def history(fit: xr.Dataset, ax: Axes | None = None, *, parameters: Sequence[str] | bool = False) -> Axes:
    """The energy at each iteration of `optimize`, or else the `parameters`: some names, or True for all."""
    require(fit, "history")
    known = fit.parameter.values.tolist()
    names = known if parameters is True else np.atleast_1d(parameters or []).tolist()
    names = [checks.choice("parameter", name, known) for name in names]
    axes = axes_or_new(ax)
    for n, name in enumerate(names):
        values, colour = fit.history.sel(parameter=name), COLOURS[n % len(COLOURS)]
        axes.plot(fit.iteration, values, color=colour, ls=("-", "--", ":")[n % 3], lw=0.9, label=name)
    if not names:
        series = GREY + next_series(axes)
        points(
            axes, fit.iteration, fit, "energy_history", series, "SR", markersize=2, capsize=0, elinewidth=0.5
        )
    elif len(names) <= MOST_IN_LEGEND:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    axes.set(xlabel="SR iteration", ylabel="parameter" if names else energy_label(fit.energy_history))
    return axes


def size_limit(
    fit: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, series: int | None = None
) -> Axes:
    """A result of `extrapolate`: its points, its curve, and its limit at x = 0.

    `series` numbers the colour and the marker. By default each fit on the same axes gets the next.
    """
    require(fit, "limit")
    if "x" not in fit.attrs:
        raise ValueError("This fit has lost its points. Give what extrapolate returned, as it was.")
    axes = axes_or_new(ax)
    series = next_series(axes) if series is None else checks.count("series", series, 0)
    data = xr.Dataset({"y": ("x", fit.attrs["y"]), "y_error": ("x", fit.attrs["error"])})
    points(axes, fit.attrs["x"], data, "y", series, label)
    fitted_line(axes, fit, series)
    axes.set(xlabel="$1/l$")
    return axes


def fitted_line(axes: Axes, fit: xr.Dataset, series: int) -> None:
    """The curve of a fit over the sizes that it used, with the error of its limit."""
    reach = fit.attrs.get("reach") or max(fit.attrs["x"])
    x, colour = np.linspace(0, reach, 100), COLOURS[series % len(COLOURS)]
    axes.plot(x, x[:, None] ** fit.power.values @ fit.coefficient.values, color=colour, lw=0.9)
    axes.errorbar(0, fit.limit, fit.limit_error, color=colour, fmt="none")
    axes.plot(0, fit.limit, "_", color=colour)


def population_limit(scan: xr.Dataset, axes: Axes) -> None:
    """The energies of `scan_walkers` against 1/walkers."""
    size_limit(population_fit(scan), axes)
    axes.set(xlabel="1/walkers", ylabel=energy_label(scan.scanned_energy))


def zero_variance(step: xr.Dataset, axes: Axes) -> None:
    """The energy against its variance, before and after a Lanczos step."""
    stages = {"before the step": "start_", "after it": ""}
    for series, (label, prefix) in enumerate(stages.items()):
        variance, error = step[f"{prefix}variance"], step[f"{prefix}variance_error"]
        points(axes, variance, step, f"{prefix}energy", series, label, xerr=error)
    points(axes, 0, step, "extrapolated_energy", 2, "zero variance")
    axes.plot([0, step.start_variance], [step.extrapolated_energy, step.start_energy], ":", color="0.5")
    variance_label = in_units(step.variance, r"$\mathrm{Var}(H)/J^2L$", r"$\mathrm{Var}(H)/L$")
    axes.set(xlabel=variance_label, ylabel=energy_label(step.energy))
    axes.legend(**FRAMED)


def blocks(run: xr.Dataset, axes: Axes) -> None:
    """The energy of each block beside the mean. A drift or an outlier shows at once."""
    name = "energy" if "energy_blocks" in run else "energy_difference"
    mean, error = float(run[name]), float(run[f"{name}_error"])
    axes.plot(run[f"{name}_blocks"], ".", color=COLOURS[GREY], markersize=3, label="blocks")
    axes.axhline(mean, color=COLOURS[0], lw=1, label=f"mean, {format_estimate(mean, error)}")
    axes.axhspan(mean - error, mean + error, color=COLOURS[0], alpha=0.3, lw=0)
    axes.set(
        xlabel="block", ylabel=energy_label(run[name]).replace("E", "E" if name == "energy" else r"\Delta E")
    )
    axes.legend(**FRAMED)


def magnetisation(curve: xr.Dataset, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """A result of `paperlib.magnetisation` as a staircase, with the error of each step at its middle.

    A step across sectors that were not computed is only that point, so that it makes no false plateau.
    """
    require(curve, "field")
    axes = axes_or_new(ax)
    colour, field = COLOURS[next_series(axes) % len(COLOURS)], curve.field.values
    levels = np.append(2 * float(curve.sz[0]) / curve.attrs["sites"], curve.magnetisation)
    middles, sectors = (levels[1:] + levels[:-1]) / 2, 2 * curve.sz.values / curve.attrs["sites"]
    is_whole = (
        np.diff(np.searchsorted(sectors, levels - 1e-9)) > np.diff(levels) * curve.attrs["sites"] / 2 - 0.5
    )
    line = np.c_[np.repeat(field, 2), np.where(is_whole, [levels[:-1], levels[1:]], middles).T.ravel()]
    # Where the first sector begins and the last one ends is not known, unless they are the extreme ones.
    first = [(0, levels[0])] if curve.sz[0] < 1 else []
    last = [(1.1 * field[-1], 1)] if levels[-1] == 1 and is_whole[-1] else []
    axes.plot(*np.transpose([*first, *line, *last]), color=colour, lw=1.2, label=label)
    axes.errorbar(field, middles, xerr=curve.field_error, fmt=".", color=colour, markersize=4)
    axes.set(xlabel=in_units(curve.field, "$h/J$", "$h$"), ylabel="$2S^z/L$")
    return axes
