"""The Monte Carlo methods: a model and a state go in, and a Dataset comes out.

Each has a public call that checks its inputs, a frozen class of settings that advances a `Part` and
collects the raw blocks, and an `analyse` that turns those into estimates and warnings.
"""
