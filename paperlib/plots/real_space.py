"""Pictures on the lattice: the bonds of a model or a state, and correlations against distance."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .. import checks
from ..cell import Key
from ..lattice import Lattice, Vector, parameter_name
from ..model import Heisenberg
from ..states.ansatz import Ansatz
from .style import COLOURS, axes_or_new, mixed_remark, next_series, points, require, zero_line

_SYMBOLS = {"spin": "C", "dimer": "D", "transverse": r"C^\perp"}


def lattice(thing: Lattice | Heisenberg | Ansatz, ax: Axes | None = None) -> Axes:
    """The sites of a lattice, a model or a state, with the bonds that do not wrap round the cluster.

    A model's bonds show their couplings. A paired state's nearest bonds show the sign and the size of its
    pairing, or else of its hopping. Any other state has an arrow on each site for the spin of its mean field,
    with z upwards if no spin has a y component.
    """
    if not isinstance(thing, Lattice | Heisenberg | Ansatz):
        raise ValueError(f"This plot needs a Lattice, a model or a state, and not a {type(thing).__name__}.")
    cluster, axes = thing if isinstance(thing, Lattice) else thing.lattice, axes_or_new(ax)
    if isinstance(thing, Heisenberg):
        _couplings(axes, thing)
    else:
        segments = [segment for key in cluster.directions for segment in _segments(cluster, key)]
        axes.add_collection(LineCollection(segments, color="0.8", lw=0.6, zorder=0.5))
    if isinstance(thing, Ansatz):
        (_amplitudes if thing.paired else _spins)(axes, thing)
    size = min(5, 36 / max(cluster.shape) / cluster.sublattices**0.5)
    axes.plot(*cluster.positions.T, "o", color="k", markersize=size)
    axes.set_aspect("equal", "datalim" if cluster.l2 == 1 else "box")
    axes.set_axis_off()
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)
    return axes


def _couplings(axes: Axes, model: Heisenberg) -> None:
    by_value: dict[float, list[Key]] = {}
    for key, coupling in zip(model.directions, model.couplings, strict=True):
        if coupling:
            by_value.setdefault(coupling, []).append(key)
    for n, (coupling, keys) in enumerate(by_value.items()):
        if model.exchange:
            name = f"${parameter_name('J', keys[0])}$"
        else:
            name = "$J$" if n == 0 else "$J'$" if keys[0] in model.lattice.directions else "$J_2$"
        style = {
            "color": COLOURS[n % len(COLOURS)],
            "ls": ("-", "--", ":", "-.")[n % 4],
            "lw": 1.2 if n else 2.2,
        }
        segments = [segment for key in keys for segment in _segments(model.lattice, key)]
        axes.add_collection(LineCollection(segments, label=f"{name} = {coupling:g}", **style))  # type: ignore[arg-type]


def _amplitudes(axes: Axes, state: Ansatz) -> None:
    pairing = state.mean_field.on_bonds(0, 1)
    symbol, amplitudes = (r"\Delta", pairing) if pairing.any() else ("t", state.mean_field.on_bonds(0, 0))
    for sign, colour, style, label in ((1, 0, "--", f"${symbol} > 0$"), (-1, 1, "-", f"${symbol} < 0$")):
        segments, widths = [], []
        for key, values in zip(state.lattice.directions, amplitudes, strict=True):
            chosen = (sign * values > 0) & _is_inside(state.lattice, key)
            segments += _segments(state.lattice, key, chosen)
            widths += list(0.6 + 1.6 * abs(values[chosen]) / abs(amplitudes).max())
        if segments:
            axes.add_collection(
                LineCollection(segments, color=COLOURS[colour], ls=style, lw=widths, label=label)
            )


def _spins(axes: Axes, state: Ansatz) -> None:
    up, down = state.orbitals().transpose(1, 0, 2)
    arrows = np.sum(up.conj() * down, axis=1)  # ⟨S⁺⟩ = ⟨Sˣ⟩ + i⟨Sʸ⟩ before the projection
    arrows = arrows * np.exp(1j * state.lattice.frame_angle(state.lattice.places))
    if abs(arrows.imag).max() < 1e-9:
        arrows += 0.5j * np.sum(abs(up) ** 2 - abs(down) ** 2, axis=1)
    if (longest := abs(arrows).max()) > 1e-9:
        x, y = state.lattice.positions.T
        u, v = 0.85 * arrows.real / longest, 0.85 * arrows.imag / longest
        axes.quiver(x, y, u, v, color=COLOURS[1], pivot="middle", units="xy", scale=1, width=0.08, zorder=3)
        axes.update_datalim([(x.min() - 0.4, y.min() - 0.4), (x.max() + 0.4, y.max() + 0.4)])


def _is_inside(cluster: Lattice, key: Key) -> np.ndarray:
    end = cluster.coordinates[: cluster.cells] + key[-2:]
    return np.all((end >= 0) & (end < cluster.shape), axis=1)


def _segments(cluster: Lattice, key: Key, chosen: np.ndarray | bool = True) -> list[np.ndarray]:
    ends = cluster.positions[cluster.bonds_along([key])[0, chosen & _is_inside(cluster, key)]]
    if len(key) > 2 or np.gcd.reduce(key) == 1:
        return list(ends)
    # A straight line would run through the sites between, and hide the shorter bonds.
    along, step = np.linspace(0, 1, 15)[:, None], key @ cluster.primitive
    arc = along * step + along * (1 - along) * (-step[1], step[0]) * 0.6
    return list(ends[:, :1] + arc)


def correlation(
    run: xr.Dataset,
    ax: Axes | None = None,
    *,
    of: str = "spin",
    along: Vector = (1, 0),
    label: str | None = None,
) -> Axes:
    """The correlation `of` "spin", "dimer" or "transverse" against the number l of steps `along` a vector.

    It ends half way round the cluster. That of dimers starts at l = 2, as neighbouring bonds share a spin.
    In a cell of several sites, it is the correlation between the first sites of two cells.
    """
    name = f"{checks.choice('of', of, _SYMBOLS)}_correlation"
    require(run, name)
    shape = np.array([run.sizes["r1"], run.sizes["r2"]])
    if np.shape(along) != (2,) or np.any(np.mod(along, 1)) or not np.any(along % shape):
        raise ValueError(f"along={along!r} leads to no other site. Give two whole numbers, such as (1, 0).")
    period = np.lcm.reduce(shape // np.gcd(np.array(along, int), shape))
    steps = np.arange(2 if of == "dimer" else 1, period // 2 + 1)
    r1, r2 = (xr.DataArray(r, dims="step") for r in (np.outer(steps, along).astype(int) % shape).T)
    axes = axes_or_new(ax)
    points(
        axes,
        steps,
        run.isel(r1=r1, r2=r2, a=0, b=0, missing_dims="ignore"),
        name,
        next_series(axes),
        label,
        ls="-",
        lw=0.6,
    )
    zero_line(axes)
    axes.locator_params("x", integer=True)
    vector = {(1, 0): r"\tau_1", (0, 1): r"\tau_2"}.get((along[0], along[1]), r"\,({}, {})".format(*along))
    axes.set(xlabel="$l$", ylabel=f"${_SYMBOLS[of]}(l{vector})${mixed_remark(run, name)}")
    return axes
