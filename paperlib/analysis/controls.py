"""Lowering the noise of an estimate with control variates, without trusting them too far.

A control's mean is zero only over *all* configurations. Where a state has rare ones, as nearly decoupled
chains do, a run may see none of them. A plain fit then explains away all the noise that was sampled, and
reports a wrong value with a tiny error.
"""

import numpy as np

from .blocks import estimate

FOLDS = 8
LARGEST_GAIN = 9  # in variance
LARGEST_OFFSET = 4  # standard errors, by which a control's mean may miss zero


def subtract_controls(blocks: np.ndarray, controls: np.ndarray, rare_event: float = 0.0) -> np.ndarray:
    """Remove from (n,) `blocks` the noise that they share with (n, m) `controls` of zero mean.

    Each stretch uses coefficients fitted to the others. The mean then stays unbiased, and the remaining
    scatter is not flattered by the fit. The fit imagines one more block for each control, in which a
    `rare_event` moves it alone by that much, so a control that barely moves gets no large coefficient.
    """
    if len(blocks) < 8 * controls.shape[1]:
        return blocks
    mean, error = estimate(controls)
    controls = controls[:, np.abs(mean) < LARGEST_OFFSET * error]
    imagined = rare_event**2 * np.eye(controls.shape[1])
    fold, result = np.arange(len(blocks)) * FOLDS // len(blocks), blocks.copy()
    for n in range(FOLDS):
        x, y = controls[fold != n], blocks[fold != n]
        x, y = x - x.mean(0), y - y.mean()
        result[fold == n] -= controls[fold == n] @ np.linalg.lstsq(x.T @ x + imagined, x.T @ y)[0]
    return result


def trusted(improved: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """The better of two series of blocks, with enough of the plain one mixed in to cap the gain.

    Its noise is then the plain estimate's, scaled down, and covers whatever the controls have missed.
    """
    remaining = np.var(improved) / np.var(plain) if np.var(plain) > 0 else 1.0
    if not remaining < 1 / 1.2:
        return plain
    return improved + np.sqrt(max(0.0, 1 / LARGEST_GAIN - remaining)) * (plain - improved)
