"""Quantum Monte Carlo for the anisotropic triangular Heisenberg model, after Yunoki and Sorella (2006).

The names in `__all__` are the public interface; `docs/interface.md` describes them.
"""

from .bethe import ring_levels
from .checks import SimulationWarning
from .exact import exact_gfmc, exact_vmc, ground_state
from .gfmc import run_gfmc, scan_walkers
from .lattice import Lattice
from .loading import load_run
from .model import Heisenberg
from .spectra import bcs_gap, bcs_spectrum, spin_waves
from .spiral import Spiral
from .sr import optimize
from .states import ProjectedBCS, SpinonState
from .stats import estimate, extrapolate, format_estimate
from .vmc import run_vmc

__all__ = [
    "Heisenberg",
    "Lattice",
    "ProjectedBCS",
    "SimulationWarning",
    "SpinonState",
    "Spiral",
    "bcs_gap",
    "bcs_spectrum",
    "estimate",
    "exact_gfmc",
    "exact_vmc",
    "extrapolate",
    "format_estimate",
    "ground_state",
    "load_run",
    "optimize",
    "ring_levels",
    "run_gfmc",
    "run_vmc",
    "scan_walkers",
    "spin_waves",
]
