"""One Lanczos step on a variational state.

`run` estimates the moments of H, and `step` finds the best state from them.
"""
