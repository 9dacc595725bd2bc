"""The paper's states, its tests for order, and its fits."""
