"""Do the energies' error bars hold beyond the paper? Compares 200 drawn systems with their exact sums."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from drawn import scores_or_refusal

# None of these was used to design an error or a warning.
SEEDS = {
    "cells": range(39000, 39200),
    "plain": range(34000, 34200),
    "anisotropic": range(35000, 35200),
    "optimised": range(47000, 47200),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "kind",
        choices=SEEDS,
        help="anisotropic draws xxz, dm, a twist and a sector too, and cells any lattice",
    )
    kind = parser.parse_args().kind
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(scores_or_refusal, kind=kind), SEEDS[kind]))
    for name, found in zip(("VMC", "FN"), zip(*results, strict=True), strict=True):
        z = np.array([score.z for score in found if not score.warned])
        rms = np.sqrt(np.mean(z**2))
        print(
            f"{name:4} {len(found) - len(z)} warn; the others: rms z {rms:.3f}, largest {np.abs(z).max():.1f}"
        )
        for seed, score in zip(SEEDS[kind], found, strict=True):
            if not abs(score.z) < 5:
                print(f"     seed {seed}: z = {score.z:.1f}", "(warns)" if score.warned else "(in silence)")
