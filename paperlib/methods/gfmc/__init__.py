"""Green function Monte Carlo with the fixed-node (FN) or the effective (FNE) Hamiltonian (Sec. II C).

`run` is the call. A `population` is held in memory as a `swarm`, steered by an `importance` function if
asked, and a `tally` sums what it measures. `analysis` gives estimates, and warns of what was `missed`.
"""
