"""Do the energies' error bars hold beyond the paper? Compares 200 drawn systems with their exact sums."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from drawn import scores

SEEDS = range(3000, 3200)  # none of these was used to set a warning's threshold

if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(scores, SEEDS))
    for name, found in zip(("VMC", "FN"), zip(*results, strict=True), strict=True):
        z = np.array([score.z for score in found if not score.warned])
        rms = np.sqrt(np.mean(z**2))
        print(
            f"{name:4} {len(found) - len(z)} warn; the others: rms z {rms:.2f}, largest {np.abs(z).max():.1f}"
        )
        for seed, score in zip(SEEDS, found, strict=True):
            if abs(score.z) > 5 and not score.warned:
                print(f"     seed {seed}: z = {score.z:.1f}")
        print(f"     rms z within 5σ: {np.sqrt(np.mean(z[np.abs(z) <= 5] ** 2)):.2f}")
