"""This paper alone: its states, presets, published numbers, verdicts and figures.

Notebooks build on the names in `__all__`.
"""

from . import files, moved, neutrons
from .notebook import figures, liquid_tables, tables
from .notebook.study import Study
from .physics import analysis, competition, contest, criteria, earlier, families, forward_walking, rvb
from .physics.optima import optimized_state

__all__ = [
    "Study",
    "analysis",
    "competition",
    "contest",
    "criteria",
    "earlier",
    "families",
    "figures",
    "files",
    "forward_walking",
    "liquid_tables",
    "neutrons",
    "optimized_state",
    "rvb",
    "tables",
]

moved.keep_importable()
