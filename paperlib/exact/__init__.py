"""Exact references: full sums and diagonalisation on small clusters, and the Bethe ansatz on rings.

They take amplitudes from plain determinants and not from the walk, so they can test the Monte Carlo methods.
"""
