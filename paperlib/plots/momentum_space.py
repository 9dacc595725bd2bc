"""Pictures against momentum: S(q) over the Brillouin zone, and excitations along a path through it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import PowerNorm
from numpy.typing import ArrayLike

from .. import checks
from ..analysis.correlations import peak
from ..analysis.labels import energy_unit
from ..lattice import Lattice, Vector
from ..methods.poles import broaden
from .style import axes_or_new, in_units, mixed_remark, next_series, points, require

ZONE = 4 * np.pi / 3 * np.array([(np.cos(a), np.sin(a)) for a in np.arange(7) * np.pi / 3])
SQUARE_ZONE = np.pi * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1), (1, 1)])
WIDTH = 0.07  # of a pole, in units of J
FAINT = 0.003  # a pole with less of the mean S(q) may lie above the picture
MOST_TICKS = 6
_STRUCTURE_FACTORS = {
    "spin": ("structure_factor", "S"),
    "transverse": ("transverse_structure_factor", r"S^\perp"),
}


def structure_factor(
    run: xr.Dataset, ax: Axes | None = None, *, of: str = "spin", label: str | None = None
) -> Axes:
    """S(q) as a colour over the Brillouin zone. For a ring, or a spectrum's momenta, it is a curve.

    It is that of Sᶻ, or with `of="transverse"` that of the spins in the xy plane.
    """
    name, symbol = _STRUCTURE_FACTORS[checks.choice("of", of, _STRUCTURE_FACTORS)]
    require(run, name)
    axes, remark = axes_or_new(ax), mixed_remark(run, name)
    if "momentum" in run.dims or _lattice_of(run).is_chain:
        curve = _on_path(run, None)
        x = _momentum_axis(axes, curve)
        points(axes, x, curve, name, next_series(axes), label, ls="-", lw=0.6)
        axes.set(ylabel=f"${symbol}(q)${remark}")
    else:
        image = zone_map(axes, run[name], _lattice_of(run).geometry)
        if of == "spin" and run[name].isel(n1=0, n2=0) > (top := run[name].isel(peak(run[name]))) > 0:
            image.set_clim(0, float(top))  # a magnetised state's q = 0 would leave all else dark
        legend = rf"${symbol}(\mathbf{{q}})${remark}" + (f", {label}" if label else "")
        axes.figure.colorbar(image, ax=axes, label=legend, shrink=0.8)
    return axes


def spectrum(
    run: xr.Dataset,
    ax: Axes | None = None,
    *,
    path: Sequence[Vector] | None = None,
    width: float | None = None,
    top: float | None = None,
    label: str | None = None,
) -> Axes:
    """S(q, ω) as a colour, from `run_spectrum` or `broaden`. Each pole gets the `width` 0.07 J unless given.

    The colours end at the weight `top`. A GFMC run with `measure="dynamics"` has one level of H_eff for
    each momentum, and is drawn as points.

    `path` lists the momenta (n1, n2), as `Lattice.path` does. By default they are all of a spectrum's, or
    those from k_x = 0 to 2π.
    """
    if not isinstance(run, xr.Dataset) or "spectral_function" not in run:
        require(run, "excitation_energy")
    cut = _on_path(run, path)
    if "pole_energy" in cut:
        width = WIDTH * energy_unit(run) if width is None else checks.positive("width", width)
        seen = cut.pole_energy.where(cut.pole_weight > FAINT * cut.structure_factor.mean()).fillna(0)
        cut = broaden(cut, np.linspace(0, float(seen.max()) + 4 * width, 300), width)
    axes = axes_or_new(ax)
    x = _momentum_axis(axes, cut)
    if "spectral_function" in cut:
        weight = cut.spectral_function.transpose("momentum", "omega")
        if top is None:  # a Bragg peak would leave all else white, so the typical momentum sets it
            top = min(float(weight.max()), 2 * float(weight.max("omega").median())) or float(weight.max())
        if len(x) == 1:  # a cell needs a width
            x, weight = x + np.array([-0.01, 0.01]), weight.isel(momentum=[0, 0])
        image = spectrum_map(axes, x, cut.omega, weight, checks.positive("top", top, or_zero=True))
        extend = "max" if top < weight.max() else "neither"
        legend = in_units(weight, r"$S(\mathbf{q}, \omega)\,J$", r"$S(\mathbf{q}, \omega)$")
        axes.figure.colorbar(image, ax=axes, label=legend, extend=extend)
        axes.set(ylabel=in_units(weight, r"$\omega/J$", r"$\omega$"))
    else:
        points(axes, x, cut, "excitation_energy", next_series(axes), label)
        axes.update_datalim([(x[0], 0), (x[-1], 0)])
        axes.autoscale_view()
        omega = in_units(cut.excitation_energy, r"$\omega/J$", r"$\omega$")
        axes.set(ylabel=omega + r" of $H_{\rm eff}$")
    return axes


def _lattice_of(run: xr.Dataset) -> Lattice:
    """Told from the momenta, as these survive arithmetic on a result: only the square's g1 lies along x."""
    l1, l2 = run.sizes["n1"], run.sizes["n2"]
    return Lattice(l1, l2, "square" if l2 > 1 and abs(run.ky[1, 0]) < 1e-9 else "triangular")


def _on_path(run: xr.Dataset, path: Sequence[Vector] | None) -> xr.Dataset:
    """The run at these momenta, along the dimension `momentum`."""
    if path is not None and (np.shape(path)[1:] != (2,) or np.any(np.mod(path, 1))):
        raise ValueError(
            f"path={path!r} is no list of momenta (n1, n2). Lattice.path makes one from corners."
        )
    if "momentum" in run.dims:
        known = list(zip(run.n1.values.tolist(), run.n2.values.tolist(), strict=True))
        wanted = known if path is None else [(n1, n2) for n1, n2 in path]
        if lacking := [q for q in wanted if q not in known]:
            raise ValueError(f"The spectrum has no momentum {lacking[0]}. Give run_spectrum the same path.")
        return run.isel(momentum=[known.index(q) for q in wanted])
    lattice = _lattice_of(run)
    n = np.array(lattice.path([(0, 0), (2 * np.pi, 0)]) if path is None else path, int)
    n1, n2 = (xr.DataArray(one, dims="momentum") for one in (n % lattice.shape).T)
    kx, ky = lattice.wavevectors(n).T
    return run.isel(n1=n1, n2=n2).assign_coords(kx=("momentum", kx), ky=("momentum", ky))


def _momentum_axis(axes: Axes, cut: xr.Dataset) -> np.ndarray:
    """Label the x axis, and return where on it each momentum lies."""
    k = np.stack([cut.kx, cut.ky], 1) / np.pi
    steps = np.diff(k, axis=0)
    if not cut.n2.any() and np.all(steps[:, 0] > 0):  # as on a ring, whose k_y means nothing
        k[:, 1] = 0
    for n, name in enumerate("xy"):
        # A cut that keeps within a step of an axis, as the grid allows, counts as lying along it.
        if np.all(steps[:, n] > 1e-9) and np.ptp(k[:, 1 - n]) <= steps[:, n].max(initial=0) * 0.6:
            axes.set(xlabel=rf"$k_{name}/\pi$")
            return k[:, n]
    lengths = np.linalg.norm(steps, axis=1)
    distance = np.concatenate([[0], np.cumsum(lengths)])
    turns = np.sum(steps[1:] * steps[:-1], axis=1) < 0.999 * lengths[1:] * lengths[:-1]
    corners = np.flatnonzero([True, *turns, True])
    if len(corners) > MOST_TICKS:  # no path, but a list of momenta
        distance, corners = np.arange(len(k)), np.linspace(0, len(k) - 1, MOST_TICKS).round().astype(int)
    axes.set_xticks(distance[corners], ["{:g}\n{:g}".format(*k[n].round(2) + 0.0) for n in corners])
    axes.set(xlabel=r"$k_x/\pi$ above $k_y/\pi$")
    return distance


def momentum_plane(axes: Axes, colour: str = "0.45", geometry: str = "triangular") -> None:
    """Axes in units of π, with the first Brillouin zone."""
    zone = SQUARE_ZONE if geometry == "square" else ZONE
    axes.plot(*zone.T / np.pi, color=colour, ls=(0, (6, 3)), lw=1, label="Brillouin zone")
    axes.set(aspect="equal", xlabel=r"$k_x/\pi$", ylabel=r"$k_y/\pi$")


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
