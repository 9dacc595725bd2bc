"""Stochastic reconfiguration (Sec. II B).

`run` is the call, `descent` makes its iterations, and `analysis` finds errors and warnings.
"""
