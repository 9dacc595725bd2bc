"""What a run will need: refusals before anything large is allocated, and forecasts of its CPU time."""

from .. import checks
from ..model import Heisenberg
from ..states.ansatz import Ansatz, check_contract
from .markov import PRECISIONS
from .stripes import check_bound

EXCHANGES_PER_BRANCHING = 0.09  # that a GFMC walker makes, per site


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


def check_inputs(model: Heisenberg, state: Ansatz, precision: str) -> None:
    """What all methods share, and what costs nothing to check."""
    check_pair(model, state)
    checks.choice("precision", precision, PRECISIONS)


def table_bytes(state: Ansatz) -> int:
    """Of one walker's table W in single precision."""
    return state.lattice.sites**2 * (4 if state.is_real else 8)


def check_room(state: Ansatz, memory: float, threads: int, what: str, size: float, cure: str) -> None:
    """`check_memory`, and then refuse a state that is not defined or that a walk cannot sample."""
    check_memory(state, memory, threads, what, size, cure)
    state.filled_levels()
    check_bound(state)


def check_memory(state: Ansatz, memory: float, threads: int, what: str, size: float, cure: str) -> None:
    """Refuse a lattice, or the `size` bytes of `what` on it, that `memory` cannot hold."""
    lattice = state.lattice
    fixed = (24 + 4 * threads) * table_bytes(state)  # the orbitals as they are built, and each rebuild
    checks.fits_in_memory(f"The lattice ({lattice})", fixed, "Choose a smaller lattice.", memory)
    checks.fits_in_memory(f"{what} on this lattice ({lattice})", fixed + size, cure, memory)


def seconds_per_exchange(state: Ansatz) -> float:
    """On one core of a recent laptop. `benchmarks/` measures the real figures."""
    sites = state.lattice.sites
    return (7e-7 + 1e-8 * sites + 4.3e-11 * sites**2) * (1 if state.is_real else 3.5)


def seconds_per_branching(state: Ansatz) -> float:
    """For one walker, with its rebuilds and copies."""
    return 1.4 * EXCHANGES_PER_BRANCHING * state.lattice.sites * seconds_per_exchange(state)
