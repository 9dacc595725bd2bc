"""Green function Monte Carlo with the fixed-node (FN) or the effective (FNE) Hamiltonian (Sec. II C).

`run` is the call. A `population` of walkers projects and branches, its `lineage` remembers their
ancestors, and a `tally` sums what they measure. `analysis` turns that into estimates and warnings.
"""
