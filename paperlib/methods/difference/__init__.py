"""The energy between two states, by correlated sampling.

`run` is the public call, `sampler` judges each configuration by both states, and `bridge` weighs the results.
"""
