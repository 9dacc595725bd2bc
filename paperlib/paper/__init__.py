"""This paper alone: its states, presets, published numbers, verdicts and figures."""

from . import analysis, contest, criteria, families, figures, files, liquid_tables, neutrons, tables
from .families import optimized_state
from .study import Study

__all__ = [
    "Study",
    "analysis",
    "contest",
    "criteria",
    "families",
    "figures",
    "files",
    "liquid_tables",
    "neutrons",
    "optimized_state",
    "tables",
]
