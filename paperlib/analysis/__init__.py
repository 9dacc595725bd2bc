"""From a run's sums to estimates: blocks, error bars, fits and correlations.

All of it is plain NumPy on arrays or Datasets, and none of it knows which method made them.
"""
