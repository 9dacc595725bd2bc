"""Pictures of models, states and results. Each draws on `ax`, or on a new figure, and returns the axes."""

from .choice import plot
from .convergence import history, size_limit
from .field import magnetisation
from .momentum_space import spectrum, structure_factor
from .real_space import correlation, lattice

__all__ = [
    "correlation",
    "history",
    "lattice",
    "magnetisation",
    "plot",
    "size_limit",
    "spectrum",
    "structure_factor",
]
