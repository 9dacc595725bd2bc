"""This paper alone: its states, presets, published numbers, verdicts and figures.

Notebooks build on the names in `__all__`.
"""

from .study import Study

__all__ = ["Study"]
