"""The bridge between states and kernels.

`guide` turns a model and a state into arrays, `walkers` allocates and starts walkers, and `markov` moves
one through |ψ|². `rare_moves` finds what that leaves unvisited. `precision` says when float32 will not do,
and `limits` what cannot run and how long the rest will take.
"""
