"""Do the energies' error bars hold beyond the paper? Compares 200 drawn systems with their exact sums."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from drawn import scores

# By `anisotropic`. None of these was used to design an error or a warning.
SEEDS = {False: range(3000, 3200), True: range(4000, 4200)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--anisotropic", action="store_true", help="draw xxz, dm, a twist and a sector too")
    anisotropic = parser.parse_args().anisotropic
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(scores, anisotropic=anisotropic), SEEDS[anisotropic]))
    for name, found in zip(("VMC", "FN"), zip(*results, strict=True), strict=True):
        z = np.array([score.z for score in found if not score.warned])
        rms = np.sqrt(np.mean(z**2))
        print(
            f"{name:4} {len(found) - len(z)} warn; the others: rms z {rms:.2f}, largest {np.abs(z).max():.1f}"
        )
        for seed, score in zip(SEEDS[anisotropic], found, strict=True):
            if abs(score.z) > 5 and not score.warned:
                print(f"     seed {seed}: z = {score.z:.1f}")
        print(f"     rms z within 5σ: {np.sqrt(np.mean(z[np.abs(z) <= 5] ** 2)):.2f}")
