"""Green function Monte Carlo with the fixed-node (FN) or the effective (FNE) Hamiltonian (Sec. II C).

`run` is the call, and stores one `piece` for each seed. A `population` of walkers projects and branches,
steered by an `importance` function if asked. Its `lineage` remembers their ancestors, and a `tally` sums what
they measure. `analysis` turns that into estimates and warnings, helped by a search for `rare_moves`.
"""
