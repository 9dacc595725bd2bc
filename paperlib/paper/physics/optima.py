"""The optimised states behind the published results, which an installed package carries too."""

import json
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ... import checks
from ...model import Heisenberg
from ...running.inputs import rebuild
from ...running.provenance import describe
from ...states.ansatz import Ansatz
from ...states.spiral import Spiral
from .. import files

_SYMBOLS = {"mu": "μ", "hopping": "t", "pairing": "Δ", "cell_pairing": "Δ", "jastrow": "v", "field": "h"}
_SYMBOLS |= {"odd_pairing": "Δ'"}
MOST_JASTROW_TERMS = 9  # that are printed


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
