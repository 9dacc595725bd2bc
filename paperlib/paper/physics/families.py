"""The paper's kinds of state, at the parameters from which their optimisation starts."""

import math
from dataclasses import replace

from ... import checks
from ...amplitudes import parameter_name
from ...lattice import Lattice, images
from ...model import Heisenberg
from ...spectra import classical_wavevector
from ...states.ansatz import Ansatz
from ...states.bcs import ProjectedBCS
from ...states.spiral import Spiral
from ..files import published

TEMPLATE_KINDS = ("gapless", "gapped", "isotropic", "spiral", "d-wave", "uniform")  # a notebook's `kind`
KINDS = (*TEMPLATE_KINDS, "unmirrored", "ring", "rvb")
# One of each class of vectors shorter than 3.
SHORT = ((1, 0), (0, 1), (1, 1), (-1, 2), (2, 0), (0, 2), (2, 1), (1, 2), (-2, 3))
TABLES = {"gapless": "table1", "gapped": "table3"}


def tabulated_couplings(kind: str) -> list[float]:
    prefix = f"{TABLES[kind]}.mu."
    return [float(name.removeprefix(prefix)) for name in published().index if name.startswith(prefix)]


def table_rows(kind: str) -> dict[str, str]:
    """From the name of each parameter in the kind's table to its name in ids."""
    keys = (*SHORT, (3, 0)) if kind == "gapless" else SHORT
    return {"mu": "mu"} | {parameter_name("pairing", key): f"delta_{key[0]}_{key[1]}" for key in keys}


def rvb_state(lattice: Lattice, mu: float) -> ProjectedBCS:
    """Nearest-neighbour pairing in the 2×1 cell. A large negative `mu` makes it the short-range RVB state."""
    return ProjectedBCS(lattice, pairing={(1, 0): 1.0, (0, 1): 1.0}, mu=mu, cell="2x1")


def isotropic_state(lattice: Lattice, uniform_hopping: bool) -> ProjectedBCS:
    """A start for Table II's Jastrow state. `docs/conventions.md` lists the readings of the paper's words."""
    zeros = dict.fromkeys(SHORT, 0.0)
    pairing = zeros | {(1, 0): 3.0, (0, 1): 3.0, (1, 1): 0.2, (2, 0): -0.3, (2, 1): 0.1}
    hopping = {(1, 0): -1.0, (0, 1): -1.0}
    return ProjectedBCS(lattice, hopping, pairing, 0.2, zeros, "2x1", uniform_hopping=uniform_hopping)


def with_jastrow_range(state: ProjectedBCS, reach: int) -> ProjectedBCS:
    """The same wave function, with a Jastrow term at zero for each new distance up to `reach`."""
    jastrow, span = dict(state.jastrow), range(-2 * reach, 2 * reach + 1)
    for key in (images((a, b))[0] for a in span for b in span if 0 < a * a + a * b + b * b <= reach**2):
        if not any(image in jastrow for image in images(key)):
            jastrow[key] = 0.0
    return replace(state, jastrow=jastrow)


def without_mirror(state: ProjectedBCS) -> ProjectedBCS:
    """The same wave function, in which each bond and its mirror image have parameters of their own."""
    tables = {
        table: {m: value for key, value in getattr(state, table).items() for m in state.lattice.images(key)}
        for table in ("hopping", "pairing", "jastrow")
    }
    return replace(state, mirror=False, **tables)  # type: ignore[arg-type]


def spiral_state(model: Heisenberg, turns: int) -> Spiral:
    """The spiral that makes this many turns across the chains. Weaker J' favours hopping along them."""
    hopping = {(1, 0): max(model.j_prime or 0.0, 0.4) ** -2, (0, 1): 1.0}
    return Spiral(model.lattice, 2 * math.pi * turns / model.lattice.l2, field=0.5, hopping=hopping)


def d_wave_state(lattice: Lattice) -> ProjectedBCS:
    """A start for the square lattice. Its pairing turns its sign when the lattice turns by 90°."""
    pairing = {(1, 0): 4.0, (1, 2): 1.0, (-1, 2): 1.0, (2, -2): 0.4}
    pairing |= {(-b, a): -value for (a, b), value in pairing.items()}
    return ProjectedBCS(lattice, {(1, 0): -1.0, (0, 1): -1.0}, pairing, mirror=False)


def starting_state(kind: str, model: Heisenberg) -> Ansatz:
    """For the two liquids, the published parameters at the nearest tabulated coupling."""
    lattice, j_prime = model.lattice, model.j_prime or 0.0
    checks.choice("kind", kind, KINDS)
    if (kind == "d-wave") != (lattice.geometry == "square"):
        raise ValueError(
            f"kind={kind!r} is no state of the {lattice.geometry} lattice. 'd-wave' is for the square "
            "lattice, and the others for the triangular one."
        )
    match kind:
        case "d-wave":
            return d_wave_state(lattice)
        case "ring":
            delta = published()["value"]
            pairing = {(1, 0): delta["fig02.delta_1"], (3, 0): delta["fig02.delta_3"]}
            return ProjectedBCS(lattice, {(1, 0): 1.0}, pairing)
        case "rvb":
            return rvb_state(lattice, 0.0)
        case "spiral":
            turns = round(classical_wavevector(j_prime) / 2 * lattice.l2 / (2 * math.pi))
            return spiral_state(model, turns)
        case "unmirrored":
            return without_mirror(isotropic_state(lattice, uniform_hopping=True))
        case "isotropic" | "uniform":
            return isotropic_state(lattice, uniform_hopping=kind == "uniform")
    return published_liquid(kind, model)


def published_liquid(kind: str, model: Heisenberg) -> ProjectedBCS:
    """The "gapless" or the "gapped" one, with the paper's parameters for its nearest coupling."""
    lattice = model.lattice
    nearest = min(tabulated_couplings(kind), key=lambda j: abs(j - (model.j_prime or 0.0)))
    values = {
        name: published()["value"][f"{TABLES[kind]}.{row}.{nearest}"]
        for name, row in table_rows(kind).items()
    }
    # Both tables call the hopping "one", but mean opposite signs.
    if kind == "gapless":
        blank = ProjectedBCS(lattice, {(1, 0): 1.0}, dict.fromkeys((*SHORT, (3, 0)), 0.0))
    else:
        blank = ProjectedBCS(lattice, {(1, 0): -1.0}, dict.fromkeys(SHORT, 0.0), cell="2x1")
    return blank.with_parameters(values)
