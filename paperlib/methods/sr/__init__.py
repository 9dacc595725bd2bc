"""Optimising a state.

`run` is the call. The paper's stochastic reconfiguration makes the `descent` (Sec. II B), and `newton`
finishes it. Each round builds a `quadratic` model from the force and the `curvature`, and finds how far to
`trust` it. `starts` repeats all that from several states, and `analysis` finds the warnings.
"""
