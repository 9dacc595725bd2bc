"""The Monte Carlo methods: a model and a state go in, and a Dataset comes out.

Each has a public call that checks its inputs, a `Method` that advances its parts and collects their raw
blocks, and an `analyse` that turns those into estimates and warnings.
"""
