"""The part of a `Study` that tests numbers and claims, and records a verdict on each."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ... import checks
from ...analysis.formats import format_estimate
from .. import files
from . import controls, verdicts


class Judge:
    def __init__(self, out: Path) -> None:
        self._out = out
        self._verdicts: dict[str, verdicts.Verdict] = {}
        self._tests: dict[str, verdicts.Test] = {}
        self._limit = ""

    def require(self, condition: object, needs: str) -> None:
        """Unless the condition holds, the verdicts from here on are inconclusive."""
        self._limit = "" if condition else needs
        if self._limit:
            print(f"These settings cannot test the claim, which needs {needs}.")

    def _record(
        self,
        row: verdicts.Verdict,
        test: verdicts.Test,
        runs: Iterable[xr.Dataset],
        fit: xr.Dataset | None,
        question: str | None = None,
    ) -> None:
        self._tests[row.id] = test
        checks.choice("source", row.source, verdicts.SOURCES)
        caveat = "" if self._limit else self._objection(fit, question)
        doubted = caveat or self._limit or any(run.attrs.get("warnings") for run in runs)
        self._verdicts[row.id] = row._replace(verdict="inconclusive", caveat=caveat) if doubted else row

    def _objection(self, fit: xr.Dataset | None, question: str | None) -> str:
        """Why the test itself can decide nothing, if so."""
        if fit is not None and fit.attrs.get("void"):
            return fit.attrs["void"]
        if question and not controls.have_passed(question, self._out):
            return f"The test for {controls.QUESTIONS[question]} has not passed its controls."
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
            z = verdicts.z_score(value - theirs, math.hypot(error, their_sigma))
            return z, verdicts.judge_equality(z, error, resolution, optimised=optimised)

        z, verdict = test(ours, sigma)
        verdict = verdict if settled or verdict == "agrees" else "inconclusive"
        source = source or verdicts.usual_source(like or name)
        row = verdicts.Verdict(name, quantity, theirs, their_sigma, ours, sigma, z, verdict, source)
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
            checks.choice("question", question, controls.QUESTIONS)
        if (above is None) == (below is None):
            raise ValueError(f"The claim {name!r} needs one bound. Give either above= or below=.")
        ours, sigma = float(np.asarray(value)), float(np.asarray(error))
        bound, sign = (above, 1) if above is not None else (below or 0.0, -1)

        def test(value: float, error: float) -> tuple[float, str]:
            z = verdicts.z_score(value - bound, error) if math.isfinite(value) else math.nan
            return z, verdicts.judge_excess(sign * z)

        z, verdict = test(ours, sigma)
        quantity += f" {'>' if sign > 0 else '<'} {bound:.3g}"
        source = source or verdicts.usual_source(name)
        row = verdicts.Verdict(name, quantity, bound, 0.0, ours, sigma, z, verdict, source)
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
            reason += f" {verdicts.EARLIER} {found} ({answer})."
        verdict = row.verdict if answer == row.verdict else "inconclusive"
        self._verdicts[name] = row._replace(verdict=verdict, caveat=reason)

    def quote(self, name: str, quantity: str) -> None:
        """Record a published number that is not recomputed."""
        row, nan = files.published().loc[name], math.nan
        self._verdicts[name] = verdicts.Verdict(
            name, quantity, row["value"], row["error"], nan, nan, nan, "quoted", verdicts.usual_source(name)
        )
