"""Optimising a state.

`run` is the call. The paper's stochastic reconfiguration makes the `descent` (Sec. II B), and `newton`
finishes it with the energy's `curvature`. `analysis` finds the warnings.
"""
