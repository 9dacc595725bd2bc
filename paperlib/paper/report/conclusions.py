"""Our answers to the paper's main conclusions, worked out from the verdicts."""

import tomllib
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ...analysis.formats import format_estimate
from ..notebook import verdicts


class Conclusion(NamedTuple):
    statement: str
    answer: str
    verdict: str  # that the answer amounts to
    reasons: list[str]
    tally: str
    numbers: dict[str, str]
    evidence: dict[str, str]  # the name of each item
    against: str = ""  # what speaks against our answer


def _answer(found: set[str]) -> tuple[str, str]:
    if "differs" in found:
        return "We find otherwise", "differs"
    if not found:
        return "Not run", "inconclusive"
    if "inconclusive" not in found:
        return "Confirmed", "agrees"
    return "Not settled" if found == {"inconclusive"} else "Confirmed in part", "inconclusive"


def conclusions(table: pd.DataFrame) -> list[Conclusion]:
    """From the rows of `verdicts.csv`. A conclusion whose notebooks have not all run is not confirmed."""
    rows, result = table.set_index("id"), []
    for one in tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))["conclusion"]:
        matches = [[name for name in rows.index if fnmatchcase(name, pattern)] for pattern in one["tests"]]
        tests = rows.loc[[name for names in matches for name in names]]
        found = set(tests["verdict"])
        if found and not all(matches):
            found.add("inconclusive")
        numbers = {
            label: format_estimate(rows["value"][name], rows["error"][name])
            for name, label in one["numbers"].items()
            if name in rows.index and pd.notna(rows["value"][name])
        }
        reasons = [
            text for name, text in one.get("if_differs", {}).items() if rows["verdict"].get(name) == "differs"
        ]
        result.append(
            Conclusion(
                one["statement"],
                *_answer(found),
                reasons,
                verdicts.tally(tests),
                numbers,
                one["evidence"],
                one.get("against", ""),
            )
        )
    return result
