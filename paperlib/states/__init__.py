"""Variational wave functions, as immutable values.

`ansatz.Ansatz` is the contract that they all meet. A state says what its mean field is; it knows nothing
of how it is sampled.
"""
