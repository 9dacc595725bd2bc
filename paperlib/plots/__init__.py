"""Pictures of models, states and results. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..analysis.summary import summary
from ..lattice import Lattice
from ..model import Heisenberg
from ..states.ansatz import Ansatz
from . import convergence
from .convergence import history, magnetisation, size_limit
from .momentum_space import spectrum, structure_factor
from .real_space import correlation, lattice
from .style import COLOURS, axes_or_new

__all__ = [
    "correlation",
    "history",
    "lattice",
    "magnetisation",
    "plot",
    "size_limit",
    "spectrum",
    "structure_factor",
]


def _levels(ring: xr.Dataset, axes: Axes) -> None:
    axes.plot(2 * ring.n1 / ring.sizes["n1"], ring.level - ring.ground_energy, "o", color=COLOURS[0])
    axes.set(xlabel=r"$k/\pi$", ylabel="$(E - E_0)/J$", xlim=(-0.05, 2.05), ylim=(0, None))


def _nodes(gap: xr.Dataset, axes: Axes) -> None:
    axes.plot(*gap.nodes.values.T / np.pi, "ko")
    axes.set(aspect="equal", xlim=(-1.5, 1.5), ylim=(-1.3, 1.3), xlabel=r"$k_x/\pi$", ylabel=r"$k_y/\pi$")
    axes.set_title(
        f"{gap.sizes['node']} nodes, gap {float(gap.gap):.4f}, bandwidth {float(gap.bandwidth):.4g}"
    )


def _numbers(result: xr.Dataset, axes: Axes) -> None:
    """For a result that holds nothing but single numbers."""
    axes.text(0.5, 0.5, summary(result), family="monospace", ha="center", va="center", ma="left")
    axes.set_axis_off()


# The first of these variables that a result holds chooses its picture.
_PICTURES: dict[str, Callable[[xr.Dataset, Axes], object]] = {
    "history": history,
    "field": magnetisation,
    "limit": size_limit,
    "scanned_energy": convergence.population_limit,
    "start_energy": convergence.zero_variance,
    "spectral_function": spectrum,
    "excitation_energy": spectrum,
    "structure_factor": structure_factor,
    "energy_blocks": convergence.blocks,
    "energy_difference_blocks": convergence.blocks,
    "level": _levels,
    "nodes": _nodes,
    "energy": _numbers,
}


def plot(thing: Lattice | Heisenberg | Ansatz | xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a lattice, a model, a state or any result on `ax`, or on a new figure. Returns the axes.

    An optimisation shows its history, and a spectrum S(q, ω). VMC and GFMC show the most that they measured:
    excitation energies, else the transverse S(q), else S(q), else the blocks of the energy. `paperlib.plots`
    has more choices.
    """
    if isinstance(thing, xr.Dataset):
        name = next((name for name in _PICTURES if name in thing), None)
        if name is None:
            raise ValueError("This Dataset holds none of paperlib's results. Use xarray's own .plot().")
        axes = axes_or_new(ax)
        if name == "structure_factor" and "transverse_structure_factor_blocks" in thing:  # it was asked for
            structure_factor(thing, axes, of="transverse")
        else:
            _PICTURES[name](thing, axes)
        title = thing.attrs.get("title")
    elif isinstance(thing, Lattice | Heisenberg | Ansatz):
        axes = lattice(thing, ax)
        title = f"{type(thing).__name__}, {thing.lattice}" if isinstance(thing, Ansatz) else str(thing)
    else:
        raise ValueError(
            f"plot cannot draw a {type(thing).__name__}. Give a lattice, model, state or result."
        )
    if title and not axes.get_title():
        axes.set_title(title)
    return axes
