"""Forecasts of CPU time, for one core of a recent laptop. `benchmarks/` measures the real figures."""

from ..states.ansatz import Ansatz

EXCHANGES_PER_BRANCHING = 0.09  # that a GFMC walker makes, per site


def seconds_per_exchange(state: Ansatz) -> float:
    sites = state.lattice.sites
    return (7e-7 + 1e-8 * sites + 4.3e-11 * sites**2) * (1 if state.is_real else 3.5)


def seconds_per_branching(state: Ansatz) -> float:
    """For one walker, with its rebuilds and copies."""
    return 1.4 * EXCHANGES_PER_BRANCHING * state.lattice.sites * seconds_per_exchange(state)
