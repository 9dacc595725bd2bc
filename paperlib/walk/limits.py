"""Refusing what cannot run, before anything large is allocated."""

from .. import checks
from ..model import Heisenberg
from ..states.ansatz import Ansatz, check_contract
from .precision import PRECISIONS


def check_pair(model: Heisenberg, state: Ansatz) -> None:
    if not isinstance(model, Heisenberg) or not isinstance(state, Ansatz):
        raise ValueError(
            f"Expected a model and then a state, not {type(model).__name__} and {type(state).__name__}."
        )
    if model.lattice != state.lattice:
        raise ValueError(
            f"The state's lattice ({state.lattice}) is not the model's ({model.lattice}). "
            "Build both from one Lattice."
        )
    check_contract(state)


def check_run(
    model: Heisenberg, state: Ansatz, precision: str, walkers: int, threads: int, history: int = 0
) -> None:
    """Check the inputs that all methods share. A walker keeps `history` past spectra."""
    check_pair(model, state)
    checks.choice("precision", precision, PRECISIONS)
    size = model.lattice.sites**2 * (4 if state.is_real else 8)
    fixed = (24 + 4 * threads) * size  # the orbitals as they are built, and each thread's rebuild
    checks.fits_in_memory(f"The lattice ({model.lattice})", fixed, "Choose a smaller lattice.")
    each = size * (2 if precision == "float64" else 1) + (100 + 4 * history) * model.lattice.sites
    checks.fits_in_memory(
        f"walkers={walkers} on this lattice ({model.lattice})",
        fixed + walkers * each,
        "Use fewer walkers or a smaller lattice.",
    )
    state.filled_levels()
