"""The bridge between states and kernels.

`guide` turns a model and a state into arrays, `walkers` allocates and starts walkers, and `markov` moves
one through |ψ|². `rare_moves` finds what that leaves unvisited. `precision` says when float32 will not do,
`limits` what cannot run, and `cost` how long the rest will take.
"""
