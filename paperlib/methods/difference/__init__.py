"""The energy between two states, by correlated sampling.

`run` judges each configuration by both states, and `bridge` weighs the results.
"""
