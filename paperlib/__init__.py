"""Quantum Monte Carlo for the anisotropic triangular Heisenberg model, after Yunoki and Sorella (2006).

The names in `__all__` are the public interface. `docs/interface.md` describes them, and
`docs/architecture.md` the folders behind them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .analysis.blocks import estimate
from .analysis.fits import extrapolate
from .analysis.summary import format_estimate, summary
from .checks import SimulationWarning
from .exact.bethe import ring_levels
from .exact.diagonalisation import ground_state
from .exact.sums import exact_gfmc, exact_vmc
from .lattice import Lattice
from .methods.difference import run_difference
from .methods.gfmc.run import run_gfmc, scan_walkers
from .methods.lanczos import run_lanczos
from .methods.magnetism import magnetisation, ordered_moment
from .methods.poles import broaden
from .methods.results import combine, load_run, stack
from .methods.spectrum import run_spectrum
from .methods.sr import optimize
from .methods.vmc import run_vmc
from .model import Heisenberg
from .running.provenance import inputs_of
from .spectra import bcs_gap, bcs_spectrum, spin_waves
from .states.ansatz import Ansatz
from .states.bcs import ProjectedBCS, SpinonState, dirac_state
from .states.meanfield import Term
from .states.ordered import Ordered, Spiral

if TYPE_CHECKING:
    from . import plots
    from .plots import plot

__all__ = [
    "Ansatz",
    "Heisenberg",
    "Lattice",
    "Ordered",
    "ProjectedBCS",
    "SimulationWarning",
    "SpinonState",
    "Spiral",
    "Term",
    "bcs_gap",
    "bcs_spectrum",
    "broaden",
    "combine",
    "dirac_state",
    "estimate",
    "exact_gfmc",
    "exact_vmc",
    "extrapolate",
    "format_estimate",
    "ground_state",
    "inputs_of",
    "load_run",
    "magnetisation",
    "optimize",
    "ordered_moment",
    "plot",
    "plots",
    "ring_levels",
    "run_difference",
    "run_gfmc",
    "run_lanczos",
    "run_spectrum",
    "run_vmc",
    "scan_walkers",
    "spin_waves",
    "stack",
    "summary",
]


def __getattr__(name: str) -> Any:
    """Matplotlib is slow to import, and a worker never draws, so the plots are loaded on first use."""
    if name not in ("plot", "plots"):
        raise AttributeError(f"module 'paperlib' has no attribute {name!r}")
    plots = import_module(".plots", __name__)
    return plots if name == "plots" else plots.plot


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
