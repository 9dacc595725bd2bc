"""The paper's kinds of state: where their optimisation starts, and the optima behind our results."""

import json
import math
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..lattice import Lattice, parameter_name
from ..methods.sr import optimize
from ..model import Heisenberg
from ..running.provenance import describe, rebuild
from ..spectra import bcs_gap, classical_wavevector
from ..states.ansatz import Ansatz
from ..states.bcs import ProjectedBCS
from ..states.ordered import Spiral
from . import files
from .files import published

TEMPLATE_KINDS = ("gapless", "gapped", "isotropic", "spiral", "d-wave", "uniform")  # a notebook's `kind`
KINDS = (*TEMPLATE_KINDS, "unmirrored", "ring", "rvb")
# One of each class of vectors shorter than 3.
SHORT = ((1, 0), (0, 1), (1, 1), (-1, 2), (2, 0), (0, 2), (2, 1), (1, 2), (-2, 3))
TABLES = {"gapless": "table1", "gapped": "table3"}
_SYMBOLS = {"mu": "μ", "hopping": "t", "pairing": "Δ", "cell_pairing": "Δ", "jastrow": "v", "field": "h"}
_SYMBOLS |= {"odd_pairing": "Δ'"}
MOST_JASTROW_TERMS = 9  # that are printed
LARGEST_DELTA_2_1 = 0.3  # of the gapped liquid, in units of t; the minimum beside it has 0.4 or more
SMALLEST_GAP = 5e-4  # relative to the bandwidth; the paper's states have 0.005 and 0.004
# The rest of its mean field is held, first or second, if an optimisation leaves the gapped liquid.
SAFE_TO_FREE = (("pairing(0,1)", "pairing(1,1)", "jastrow"), ("pairing(0,1)", "jastrow"))


def choices(method: str, kind: str) -> dict[str, Any]:
    """The keywords of a run that follow from the kind of state."""
    is_isotropic = kind in ("isotropic", "uniform", "unmirrored")
    if method == "sr" and (is_isotropic or kind == "longer jastrow"):
        return {"free": ["mu", "pairing", "jastrow"]}
    if method in ("vmc", "fn", "fne") and (is_isotropic or kind == "rvb"):
        return {"measure": "spin"}  # so that Table II and Figures 12 to 17 share their runs
    if (method, kind) == ("spectrum", "gapless"):
        return {"reach": 2}
    return {"free": "pairing"} if (method, kind) == ("sr", "ring") else {}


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


def without_mirror(state: ProjectedBCS) -> ProjectedBCS:
    """The same wave function, in which each bond and its mirror image have parameters of their own."""
    tables = {
        table: {m: value for key, value in getattr(state, table).items() for m in state.lattice.images(key)}
        for table in ("hopping", "pairing", "jastrow")
    }
    return replace(state, mirror=False, **tables)  # type: ignore[arg-type]


def spiral_state(model: Heisenberg, turns: int) -> Spiral:
    """The spiral that makes this many turns across the chains. Weaker J' favours hopping along them."""
    # A fraction rounds alike on every platform, as a power does not. The stored runs are found by these bits.
    hopping = {(1, 0): float(Fraction(max(model.j_prime or 0.0, 0.4)) ** -2), (0, 1): 1.0}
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


def _has_gapped_form(state: Ansatz) -> bool:
    if not (isinstance(state, ProjectedBCS) and state.cell == "2x1" and set(state.hopping) == {(1, 0)}):
        return False
    return abs(state.pairing.get((2, 1), 0)) < LARGEST_DELTA_2_1 * abs(state.hopping[1, 0])


@cache
def is_gapped_liquid(state: Ansatz) -> bool:
    """Whether it is the kind of state of Table III, with a gap."""
    if not _has_gapped_form(state):
        return False
    spectrum = bcs_gap(state)  # type: ignore[arg-type]
    return bool(spectrum.gap > SMALLEST_GAP * spectrum.bandwidth)


def optimize_in_kind(model: Heisenberg, start: Ansatz, **options: Any) -> xr.Dataset:
    """`optimize`, in which the gapped liquid stays what it is.

    A valley leads from it to a lower state without a gap. If a run ends there, it is repeated with the terms
    that open the gap held at their start.
    """
    fit = optimize(model, start, **options)
    is_committed = "energy_left" not in fit  # by an earlier optimiser, and the published runs rest on it
    for safe in SAFE_TO_FREE if _has_gapped_form(start) and not is_committed else ():
        if not is_gapped_liquid(start.with_parameters(fit)):
            free = [name for name in fit.parameter.values.tolist() if name.startswith(safe)]
            fit = optimize(model, start, **options | {"free": free})
    return fit


def optimized_state(kind: str, j_prime: float | None, size: int) -> Ansatz:
    """Our optimum of the `paper` preset on size × size, without any simulation.

    `kind` is "gapless" (Table I), "gapped" (Table III), "spiral" or "ring". Table II's state is "uniform". It
    is "isotropic" with a signed hopping, and "unmirrored" without its mirror symmetry. A ring has `size`
    sites, and `j_prime=None`. A refusal lists the couplings and sizes that there are.
    """
    entries = json.loads((files.ROOT / "data" / "states.json").read_text(encoding="utf-8"))
    checks.choice("kind", kind, dict.fromkeys(entry["kind"] for entry in entries))
    size = checks.count("size", size)
    j_prime = None if j_prime is None else round(checks.finite("j_prime", j_prime), 9)
    couplings: dict[int, list] = {}
    for entry in (entry for entry in entries if entry["kind"] == kind):
        if (entry["j_prime"], entry["size"]) == (j_prime, size):
            return rebuild(entry["state"])
        couplings.setdefault(entry["size"], []).append(entry["j_prime"])
    known = "; ".join(f"size={n} at j_prime={', '.join(map(str, js))}" for n, js in couplings.items())
    raise ValueError(
        f"No {kind} state was optimised for j_prime={j_prime} and size={size}. There are: {known}. Start "
        "paperlib.optimize from the nearest."
    )


def entry(kind: str, model: Heisenberg, state: Ansatz) -> dict[str, Any]:
    return {"kind": kind, "size": model.lattice.l1, "j_prime": model.j_prime, "state": describe(state)}


def catalogue(datasets: Iterable[xr.Dataset], earlier: str = "[]") -> str:
    """The text of `states.json`, from the entries that the notebooks kept.

    The first notebook that has a state gives it, so tables come before figures. Those of the `earlier` text
    stay unless they are replaced, as a program may ask for them.
    """
    texts = [*(data.attrs.get("states", "[]") for data in datasets), earlier]
    entries = {
        (one["kind"], one["size"], one["j_prime"] or 0): one
        for text in reversed(texts)
        for one in json.loads(text)
    }
    return "[\n" + ",\n".join(json.dumps(entries[key]) for key in sorted(entries)) + "\n]\n"


def state_text(state: Ansatz, label: str = "") -> str:
    """What a state is, and its parameters under the paper's symbols."""
    traits = [f"{type(state).__name__}, {state.lattice}"]
    if state.cell_width == 2:
        traits.append(
            "2×1 cell" + (" with uniform hopping" if getattr(state, "uniform_hopping", False) else "")
        )
    if isinstance(state, Spiral):
        traits.append(f"θ = {np.degrees(state.pitch):.0f}°")
    traits.append(" × ".join((state.boundary or ())[: 2 - state.lattice.is_chain]) + " fermions")

    by_length = sorted(
        state.jastrow, key=lambda m: round(float(np.linalg.norm(m @ state.lattice.primitive)), 6)
    )
    distant = {f"jastrow({a},{b})" for a, b in by_length[MOST_JASTROW_TERMS:]}
    values = []
    for name, value in state.parameters.items():
        family, bracket, key = name.partition("(")
        if name not in distant:
            values.append(f"{_SYMBOLS.get(family, family)}{bracket}{key}={value:.3g}")
    if distant:
        values.append(f"and {len(distant)} longer v")
    lines = textwrap.fill(
        ", ".join(values), 110, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
    )
    return f"{label + ': ' if label else ''}{', '.join(traits)}\n{lines}"
