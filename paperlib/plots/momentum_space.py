"""Pictures against momentum: S(q) over the Brillouin zone, and excitations along a path through it."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection, QuadMesh
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from numpy.typing import ArrayLike
from scipy.spatial import Voronoi

from .. import checks
from ..analysis.labels import energy_unit
from ..lattice import RECIPROCAL, Lattice, Vector
from ..methods.poles import broaden
from ..running.provenance import rebuild
from .style import axes_or_new, in_units, mixed_remark, next_series, points, require

WIDTH = 0.07  # of a pole, in units of J
FAINT = 0.003  # a pole with less of the median S(q) may lie above the picture
MOST_TICKS = 6
BRAGG = 8  # a peak that is so many times the median gets a logarithmic scale of colours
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
        image = _zone_map(axes, run[name], _lattice_of(run))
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
        seen = cut.pole_energy.where(cut.pole_weight > FAINT * cut.structure_factor.median()).fillna(
            4 * width
        )
        cut = broaden(
            cut, np.linspace(min(0, float(seen.min()) - 2 * width), float(seen.max()) + 4 * width, 300), width
        )
    axes = axes_or_new(ax)
    x = _momentum_axis(axes, cut)
    if "spectral_function" in cut:
        weight = cut.spectral_function.transpose("momentum", "omega")
        typical, highest = float(weight.max("omega").median()), float(weight.max())
        is_peaked, top = top is None and highest > BRAGG * typical > 0, highest if top is None else top
        if len(x) == 1:  # a cell needs a width
            x, weight = x + np.array([-0.01, 0.01]), weight.isel(momentum=[0, 0])
        image = spectrum_map(axes, x, cut.omega, weight, checks.positive("top", top, or_zero=True))
        if is_peaked:
            image.set_norm(LogNorm(typical / 30, top, clip=True))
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
    """Arithmetic on a result may drop its inputs. Its momenta then tell a lattice with the same S(q)."""
    if model := json.loads(run.attrs.get("inputs", "{}")).get("model"):
        return rebuild(model["lattice"])
    shape, k = (run.sizes["n1"], run.sizes["n2"]), np.stack([run.kx, run.ky], -1)
    if shape[1] == 1:
        return Lattice.chain(shape[0])
    return Lattice.from_cell(
        2 * np.pi * np.linalg.inv([k[1, 0], k[0, 1]]).T / np.c_[list(shape)], [(0, 0)], shape
    )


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
    n1, n2 = (xr.DataArray(one, dims="momentum") for one in (n % lattice.zone).T)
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
    names = [
        _name(_lattice_of(cut).reciprocal, np.pi * k[n]) if "inputs" in cut.attrs else "" for n in corners
    ]
    numbers = ["{:g}\n{:g}".format(*k[n].round(2) + 0.0) for n in corners]
    axes.set_xticks(
        distance[corners], [f"{name}\n{two}".strip() for name, two in zip(names, numbers, strict=True)]
    )
    axes.set(xlabel=r"$k_x/\pi$ above $k_y/\pi$")
    return distance


def _nearest(basis: np.ndarray) -> np.ndarray:
    """The corners, anticlockwise, of the points that lie nearer to zero than to any other sum of `basis`."""
    cells = Voronoi((np.indices((9, 9)).reshape(2, -1).T - 4) @ basis)
    corners = cells.vertices[cells.regions[cells.point_region[40]]]
    return corners[np.argsort((np.angle(corners @ (1, 1j)) + 0.01) % (2 * np.pi))]


def _named_points(reciprocal: np.ndarray) -> dict[str, np.ndarray]:
    """The centre of the Brillouin zone, its corners, and the middles of its edges."""
    corners = _nearest(reciprocal)
    places = np.zeros((1, 2)), corners, (corners + np.roll(corners, -1, axis=0)) / 2
    return dict(zip("ΓKM" if len(corners) == 6 else "ΓMX", places, strict=True))


def _name(reciprocal: np.ndarray, k: np.ndarray) -> str:
    turns = {name: (k - at) @ np.linalg.inv(reciprocal) for name, at in _named_points(reciprocal).items()}
    return next((name for name, n in turns.items() if np.abs(n - n.round()).max(1).min() < 1e-3), "")


def momentum_plane(axes: Axes, colour: str = "0.45", reciprocal: np.ndarray = RECIPROCAL) -> None:
    """Axes in units of π, with the first Brillouin zone."""
    zone = _nearest(reciprocal) / np.pi
    axes.plot(*np.vstack([zone, zone[0]]).T, color=colour, ls=(0, (6, 3)), lw=1, label="Brillouin zone")
    axes.set(aspect="equal", xlabel=r"$k_x/\pi$", ylabel=r"$k_y/\pi$")


def _zone_map(axes: Axes, values: xr.DataArray, lattice: Lattice) -> PolyCollection:
    """A function of (n1, n2) over one of its periods and a little beyond. Each momentum colours its cell."""
    periods = np.array([p or 1.5 for p in lattice.cell.zones])[:, None] * lattice.reciprocal
    reach, (z1, z2) = 1.12 * np.abs(_nearest(periods)).max(0) / np.pi, lattice.zone
    n = np.mgrid[-z1 - 1 : z1 + 2, -z2 - 1 : z2 + 2].reshape(2, -1).T
    tiles = (lattice.wavevectors(n)[:, None] + _nearest(lattice.wavevectors(np.eye(2)))) / np.pi
    typical, highest = float(values.median()), float(values.max())
    norm = LogNorm(typical / 3, highest, clip=True) if highest > BRAGG * typical > 0 else Normalize(0)
    image = PolyCollection(tiles, cmap="cividis", norm=norm, edgecolors="face", lw=0.3, rasterized=True)
    image.set_array(values.values[*(n % lattice.zone).T])
    axes.add_collection(image)
    momentum_plane(axes, "w", lattice.reciprocal)
    for name, places in _named_points(lattice.reciprocal).items():
        box = {"boxstyle": "circle,pad=0.1", "color": "w"}
        axes.annotate(name, places[0] / np.pi, (-9, 6), textcoords="offset points", size="small", bbox=box)
        axes.plot(*places[0] / np.pi, "w.", markersize=4)
    axes.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]))
    return image


def spectrum_map(axes: Axes, k: ArrayLike, omega: ArrayLike, weight: xr.DataArray, top: float) -> QuadMesh:
    """S(k, ω) over (k, omega). The square root of the weight sets the colour, so that a continuum shows."""
    return axes.pcolormesh(k, omega, weight.T, cmap="magma_r", norm=PowerNorm(0.5, 0, top), rasterized=True)
