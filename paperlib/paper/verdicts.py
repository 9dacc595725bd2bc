"""How a number of ours stands to a number or a claim of the paper's, and whether its test can be trusted."""

import math
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks
from ..analysis import old_files
from ..analysis.summary import format_estimate
from ..running.store import write_atomically
from . import files
from .files import notebooks, published
from .tables import to_text

VERDICTS = ("agrees", "better", "differs", "inconclusive", "quoted")
# Whose statement a verdict tests.
SOURCES = {
    "paper number": "The paper's numbers",
    "paper claim": "The paper's claims in words",
    "other work": "Numbers from other work",
    "self-check": "Our own checks",
}
SIGMAS = 3 + 1e-9
EARLIER = "The earlier test gives"

Test = Callable[[float, float], tuple[float, str]]  # from a value and its error to z and a verdict
QUESTIONS = {
    "magnetic": "magnetic order",
    "dimer": "dimer order",
    "forward": "converged forward walking",
    "neutrons": "agreement with the neutrons",
}


class Verdict(NamedTuple):
    id: str
    quantity: str
    published: float  # or the bound of a claim
    published_error: float
    value: float
    error: float
    z: float
    verdict: str
    source: str
    caveat: str = ""  # why its test is in doubt


def usual_source(name: str) -> str:
    """Of the verdict with this id: whoever published that number, or else whoever the notebook is about."""
    name = name.replace(".published.", ".")
    if name in published().index:
        return "paper number" if published()["source"][name].startswith(("Table", "Sec.")) else "other work"
    return "paper claim" if name.startswith(("table", "fig", "text")) else "self-check"


def z_score(difference: float, error: float) -> float:
    return difference / error if error else math.copysign(math.inf, difference) if difference else 0.0


def judge_equality(z: float, error: float, resolution: float, *, optimised: bool = False) -> str:
    """An agreement counts only if our `error` is within the `resolution` that the claim needs."""
    if abs(z) > SIGMAS:
        return "better" if optimised and z < 0 else "differs"
    return "agrees" if abs(z) <= SIGMAS and error <= resolution else "inconclusive"


def judge_excess(z: float) -> str:
    """For the claim that z is positive."""
    return "agrees" if z > SIGMAS else "differs" if z < -SIGMAS else "inconclusive"


def as_dataset(verdicts: list[Verdict]) -> xr.Dataset:
    columns = pd.DataFrame(verdicts, columns=Verdict._fields) if verdicts else {}
    return xr.Dataset({f"verdict_{name}": ("verdict", values.tolist()) for name, values in columns.items()})


def from_dataset(data: xr.Dataset) -> pd.DataFrame:
    if "verdict_id" not in data:
        return pd.DataFrame(columns=list(Verdict._fields))
    data = old_files.upgraded_verdicts(data, usual_source)
    return pd.DataFrame({name: data[f"verdict_{name}"].values for name in Verdict._fields})


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    def text(value: float, error: float) -> str:
        return format_estimate(value, error) if error > 0 else f"{value:.7g}"

    def ours(value: float, error: float, verdict: str) -> str:
        if math.isnan(value):
            return "not recomputed" if verdict == "quoted" else "too few points"
        return text(value, error)

    return pd.DataFrame(
        {
            "quantity": table["quantity"],
            "reference": list(map(text, table["published"], table["published_error"])),
            "here": list(map(ours, table["value"], table["error"], table["verdict"])),
            "z": [f"{z:+.1f}" if math.isfinite(z) else "" for z in table["z"]],
            "verdict": table["verdict"],
            "source": table["source"],
        }
    )


def caveats(table: pd.DataFrame) -> dict[str, list[str]]:
    """For each reason, a line on every verdict that it concerns."""
    concerned: dict[str, list[str]] = {}
    for quantity, caveat in zip(table["quantity"], table["caveat"], strict=True):
        reason, words, earlier = caveat.partition(f" {EARLIER}")
        if reason:
            concerned.setdefault(reason, []).append(f"{quantity}.{words}{earlier}")
    return concerned


def as_text(table: pd.DataFrame) -> str:
    """The verdicts, their caveats and their counts, as a notebook prints them."""
    paragraphs = [to_text(for_reading(table))]
    for reason, lines in caveats(table).items():
        paragraphs.append("\n- ".join([textwrap.fill(f"Caveat. {reason} This concerns:", 110), *lines]))
    return "\n\n".join([*paragraphs, "\n".join(tallies(table))])


def counts(table: pd.DataFrame) -> dict[str, int]:
    found = Counter(table["verdict"])
    return {name: found[name] for name in VERDICTS if found[name]}


def tally(table: pd.DataFrame) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts(table).items()) or "no verdicts"


def by_source(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each source, under its heading."""
    return {label: table[table["source"] == name] for name, label in SOURCES.items()}


def tallies(table: pd.DataFrame) -> list[str]:
    """A line for each source that has verdicts."""
    return [f"{label}: {tally(rows)}" for label, rows in by_source(table).items() if len(rows)]


def finished_items(out: Path) -> dict[str, xr.Dataset]:
    """The datasets of the notebooks that have run into the folder `out`, in reading order."""
    finished = {}
    for item in notebooks():
        path = out / "data" / f"{item}.nc"
        try:
            if path.is_file():
                finished[item] = xr.load_dataset(path, engine="h5netcdf")
        except (OSError, ValueError):
            checks.warn(f"{path} is damaged, and left out. Reproduce {item} again.")
    return finished


def gather(out: Path) -> pd.DataFrame:
    """Rewrite `data/verdicts.csv` from the notebooks' datasets, so that their order never matters."""
    rows = [
        row for data in finished_items(out).values() for row in from_dataset(data).itertuples(index=False)
    ]
    table = pd.DataFrame(rows, columns=list(Verdict._fields))
    write_atomically(out / "data" / "verdicts.csv", table.to_csv(index=False, float_format="%.9g").encode())
    return table


def passes(table: pd.DataFrame, question: str) -> bool:
    """A test must never contradict a known answer, and must say yes at least once.

    The id of a control reads `controls.<question>.<the known answer, yes or no>.<system>`.
    """
    own = table[table["id"].str.startswith(f"controls.{question}.")]
    said_yes = own["verdict"][own["id"].str.startswith(f"controls.{question}.yes.")] == "agrees"
    return bool(said_yes.any()) and not (own["verdict"] == "differs").any()


def have_passed(question: str, out: Path) -> bool:
    """By the controls that have run into `out` at the `paper` preset, or else by the committed ones."""
    for folder in (out, files.ROOT):
        if (path := folder / "data" / "controls.nc").is_file():
            data = xr.load_dataset(path, engine="h5netcdf")
            if data.attrs["preset"] == "paper":
                return passes(from_dataset(data), question)
    return False


class Judge:
    """The part of a `Study` that tests numbers and claims, and records a verdict on each."""

    def __init__(self, out: Path) -> None:
        self.out = out
        self._verdicts: dict[str, Verdict] = {}
        self._tests: dict[str, Test] = {}
        self._limit = ""

    def require(self, condition: object, needs: str) -> None:
        """Unless the condition holds, the verdicts from here on are inconclusive."""
        self._limit = "" if condition else needs
        if self._limit:
            print(f"These settings cannot test the claim, which needs {needs}.")

    def _record(
        self,
        row: Verdict,
        test: Test,
        runs: Iterable[xr.Dataset],
        fit: xr.Dataset | None,
        question: str | None = None,
    ) -> None:
        self._tests[row.id] = test
        checks.choice("source", row.source, SOURCES)
        caveat = "" if self._limit else self._objection(fit, question)
        doubted = caveat or self._limit or any(run.attrs.get("warnings") for run in runs)
        self._verdicts[row.id] = row._replace(verdict="inconclusive", caveat=caveat) if doubted else row

    def _objection(self, fit: xr.Dataset | None, question: str | None) -> str:
        """Why the test itself can decide nothing, if so."""
        if fit is not None and fit.attrs.get("void"):
            return fit.attrs["void"]
        if question and not have_passed(question, self.out):
            return f"The test for {QUESTIONS[question]} has not passed its controls."
        return ""

    def compare(
        self,
        name: str,
        quantity: str,
        value: ArrayLike,
        error: ArrayLike,
        *,
        resolution: float,
        target: float | None = None,
        target_error: float = 0.0,
        like: str | None = None,
        optimised: bool = False,
        settled: bool = True,
        runs: Iterable[xr.Dataset] = (),
        fit: xr.Dataset | None = None,
        source: str | None = None,
    ) -> None:
        """Test that a value equals `target`, or else the published one with the id `like` or `name`.

        The verdict is inconclusive if `error` exceeds `resolution`, if one of `runs` has warned, or if the
        value is the limit of a `fit` that is void. A number printed without an error may be off by its
        rounding. Without a published value nothing is recorded.
        An error that has not `settled` is only a lower bound, so it cannot establish a difference.
        `source` says whose statement this is, where `verdicts.usual_source` would be wrong.
        """
        ours, sigma = float(np.asarray(value)), float(np.asarray(error))
        theirs, their_sigma = (0.0 if target is None else target), target_error
        if target is None:
            if (like or name) not in files.published().index:
                return
            printed = files.published().loc[like or name]
            theirs = printed["value"]
            their_sigma = printed["error"] or bool(theirs) * printed["rounding"] / 3

        def test(value: float, error: float) -> tuple[float, str]:
            z = z_score(value - theirs, math.hypot(error, their_sigma))
            return z, judge_equality(z, error, resolution, optimised=optimised)

        z, verdict = test(ours, sigma)
        verdict = verdict if settled or verdict == "agrees" else "inconclusive"
        source = source or usual_source(like or name)
        row = Verdict(name, quantity, theirs, their_sigma, ours, sigma, z, verdict, source)
        self._record(row, test, runs, fit)

    def claim(
        self,
        name: str,
        quantity: str,
        value: ArrayLike,
        error: ArrayLike,
        *,
        above: float | None = None,
        below: float | None = None,
        runs: Iterable[xr.Dataset] = (),
        fit: xr.Dataset | None = None,
        question: str | None = None,
        source: str | None = None,
    ) -> None:
        """Test that a value lies `above` or `below` a bound, by three standard errors.

        `runs`, `fit` and `source` are as in `compare`. `question` names the controls that the test must have
        passed: "magnetic", "dimer", "forward" or "neutrons".
        """
        if question is not None:
            checks.choice("question", question, QUESTIONS)
        if (above is None) == (below is None):
            raise ValueError(f"The claim {name!r} needs one bound. Give either above= or below=.")
        ours, sigma = float(np.asarray(value)), float(np.asarray(error))
        bound, sign = (above, 1) if above is not None else (below or 0.0, -1)

        def test(value: float, error: float) -> tuple[float, str]:
            z = z_score(value - bound, error) if math.isfinite(value) else math.nan
            return z, judge_excess(sign * z)

        z, verdict = test(ours, sigma)
        quantity += f" {'>' if sign > 0 else '<'} {bound:.3g}"
        source = source or usual_source(name)
        row = Verdict(name, quantity, bound, 0.0, ours, sigma, z, verdict, source)
        self._record(row, test, runs, fit, question)

    def claim_order(
        self,
        name: str,
        quantity: str,
        fit: xr.Dataset,
        *,
        present: bool,
        runs: Iterable[xr.Dataset] = (),
        source: str | None = None,
    ) -> None:
        """Test that order is `present` or absent, by a `fit` of `magnetic_order` or `dimer_order`."""
        bound = {"above" if present else "below": fit.attrs["bound"]}
        question = fit.attrs["question"]
        self.claim(
            name,
            quantity,
            fit.limit,
            fit.limit_error,
            runs=runs,
            fit=fit,
            question=question,
            source=source,
            **bound,
        )

    def caveat(self, name: str, reason: str, earlier: Iterable[ArrayLike] | None = None) -> None:
        """Say why the test behind a verdict is in doubt: it was changed after its data were seen, or is weak.

        The verdict becomes inconclusive, unless the `earlier` test's value and error give the same answer.
        """
        row, answer = self._verdicts[checks.choice("verdict", name, self._tests)], "inconclusive"
        if earlier is not None:
            value, error = (float(np.asarray(number)) for number in earlier)
            answer = self._tests[name](value, error)[1]
            found = format_estimate(value, error) if math.isfinite(value) else "no value"
            reason += f" {EARLIER} {found} ({answer})."
        verdict = row.verdict if answer == row.verdict else "inconclusive"
        self._verdicts[name] = row._replace(verdict=verdict, caveat=reason)

    def quote(self, name: str, quantity: str) -> None:
        """Record a published number that is not recomputed."""
        row, nan = files.published().loc[name], math.nan
        self._verdicts[name] = Verdict(
            name, quantity, row["value"], row["error"], nan, nan, nan, "quoted", usual_source(name)
        )
