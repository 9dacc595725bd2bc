"""Every warning by its code. They are for what a run can neither cure, nor size for its error bar."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import NamedTuple

import xarray as xr

from .. import checks
from . import old_files
from .labels import labelled

WARNINGS = {
    "error missed": "{name}_error is {excess:.2g} times its target of {target:.3g}. {cause}",
    "too short": "The run is too short for an error bar: {why}. Raise {length}, or give an error instead.",
    "small population": "The population is too small: {why}. Raise walkers.",
    "force remains": "A force remains well above its noise, so the parameters have not reached the minimum. "
    "Go on from them, or raise iterations or samples.",
    "local minimum": "A lower minimum may exist: {why}. Try other starts.",
    "frozen": "The walk is frozen: {why}. It may miss most of the state. Optimise the state, or give it "
    "another boundary.",
    "collapse": "The weights collapsed: {run.trapped_weight:.1%} of them sit where the guide nearly "
    "vanishes. With K < 1 that traps the walkers, so the energy is too low. Use k=1, or a better guide.",
    "near nodes": "The state nearly vanishes on configurations that matter, and the walk seldom reaches "
    "them: {why}. Optimise the state, or choose a larger lattice or less symmetry.",
    "rounding": "Rounding in {run.precision} spoiled the walk (relative error {run.drift:.1g}). {cure}",
    "mixed methods": "The sectors' energies come from {methods}, which miss the true ones by different "
    "amounts. That shifts the steps between them. Use one method for all.",
    "one sector": "This is the lowest fully symmetric state, and so an upper bound. Another sector may lie "
    "lower.",
    "old run": "An earlier version stored this run, and {why}. Repeat it without this store.",
}


class Doubt(NamedTuple):
    code: str  # its key in `WARNINGS`
    text: str


def doubt(code: str, run: xr.Dataset, **facts: object) -> Doubt:
    """The warning with this code, filled in from the result and from further `facts`."""
    return Doubt(code, WARNINGS[code].format(run=run, **facts))


def doubts_of(run: xr.Dataset) -> list[Doubt]:
    codes, texts = (run.attrs.get(name, "").splitlines() for name in ("warning_codes", "warnings"))
    return [Doubt(*one) for one in zip_longest(codes, texts, fillvalue="unknown")]


def with_doubts(run: xr.Dataset, doubts: Iterable[Doubt]) -> xr.Dataset:
    listed = list(doubts)
    codes, texts = "\n".join(one.code for one in listed), "\n".join(one.text for one in listed)
    return run.assign_attrs(warning_codes=codes, warnings=texts)


def too_short(run: xr.Dataset, length: str) -> Doubt:
    why = f"it holds about {run.independent_samples:.0f} independent samples"
    return doubt("too short", run, why=why, length=length)


def without(run: xr.Dataset, *codes: str) -> xr.Dataset:
    """The run without these warnings, for a use that they do not concern."""
    unwanted = [checks.choice("warning", code, WARNINGS) for code in codes]
    return with_doubts(run, (one for one in doubts_of(run) if one.code not in unwanted))


def reported(result: xr.Dataset, more: Iterable[Doubt] = ()) -> xr.Dataset:
    """Warn of the result's doubts and of any `more`, and keep them all with it."""
    result = with_doubts(result, [*doubts_of(result), *more])
    for code, text in doubts_of(result):
        checks.warn(f"{result.attrs.get('title', 'result')}: {text} [{code}]")
    return result


def concluded(result: xr.Dataset, doubts: Iterable[Doubt]) -> xr.Dataset:
    """The last step of every analysis: label the result, and note its doubts."""
    inherited = (doubt("old run", result, why=why) for why in old_files.faults(result))
    return with_doubts(labelled(result), [*doubts, *inherited])
