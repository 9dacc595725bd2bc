"""The Monte Carlo methods: a model and a state go in, and a Dataset comes out.

Each has a public call that checks its inputs, a class of settings that advances a `Part` and
collects the raw blocks, and an `analyse` that turns those into estimates and warnings. `chains` holds
what the methods that sample |ψ|² share.
"""
