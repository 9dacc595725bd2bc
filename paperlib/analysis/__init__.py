"""From a run's sums to estimates: blocks, error bars, fits, correlations and warnings.

All of it is plain NumPy on arrays or Datasets.
"""
