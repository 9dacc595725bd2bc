"""Forecasts of CPU time, for one core of a recent laptop. `benchmarks/` measures the real figures."""

from ..states.ansatz import Ansatz

EXCHANGES_PER_TIME = 0.33  # that a GFMC walker makes per site and unit of imaginary time, at J = 1


def seconds_per_exchange(state: Ansatz) -> float:
    sites = state.lattice.sites
    return (7e-7 + 1.2e-8 * sites + 4.8e-11 * sites**2) * (1 if state.is_real else 3.5)
