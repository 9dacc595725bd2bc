"""The bridge between states and kernels. `limits` says what cannot run, and how long the rest will take."""
