"""Carrying a simulation from its inputs to a stored result: segments, checkpoints, the store, executors.

Nothing here knows any physics. A method hands over a function that advances one `Part` of its run.
"""
