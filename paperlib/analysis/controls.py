"""Lowering the noise of an estimate with control variates."""

import numpy as np

FOLDS = 8


def subtract_controls(blocks: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Remove from (n,) `blocks` the noise that they share with (n, m) `controls` of zero mean.

    Each stretch uses coefficients fitted to the others. The mean then stays unbiased, and the remaining
    scatter is not flattered by the fit.
    """
    size = np.sqrt(np.mean(controls**2, axis=0))
    controls = controls[:, size > 0] / size[size > 0]
    if len(blocks) < 8 * controls.shape[1]:
        return blocks
    fold, result = np.arange(len(blocks)) * FOLDS // len(blocks), blocks.copy()
    for n in range(FOLDS):
        x, y = controls[fold != n], blocks[fold != n]
        coefficients = np.linalg.lstsq(x - x.mean(0), y - y.mean(), rcond=1e-4)[0]
        result[fold == n] -= controls[fold == n] @ coefficients
    return result
