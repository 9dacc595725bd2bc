"""Green function Monte Carlo with the fixed-node (FN) or the effective (FNE) Hamiltonian (Sec. II C).

`run` is the call, and stores one `piece` for each seed. A `population` is held in memory as a `swarm`,
which projects and branches, steered by an `importance` function if asked. Its `lineage` remembers the
ancestors, and a `tally` sums what it measures. `analysis` turns that into estimates and warnings, helped by a
search for what the walkers have `missed`.
"""
