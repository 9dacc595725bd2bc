"""Do the errors of the other estimates hold? Compares drawn systems with their exact sums.

The scale of the couplings is drawn too. Name some of `METHODS` to run only those.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from drawn import (
    difference_scores,
    forward_scores,
    lanczos_scores,
    spectrum_scores,
    transverse_scores,
    unless_refused,
)

# With the first of 200 seeds. None of those was used to design an error or a warning of that method.
METHODS = {
    "forward": (forward_scores, 46_000),
    "spectrum": (spectrum_scores, 48_000),
    "difference": (difference_scores, 38_000),
    "transverse": (transverse_scores, 50_000),
    "lanczos": (lanczos_scores, 40_000),
}

if __name__ == "__main__":
    for method in sys.argv[1:] or METHODS:
        function, first = METHODS[method]
        seeds = range(first, first + 200)
        with ProcessPoolExecutor() as pool:
            case = partial(unless_refused, function, ("It is beyond its budget", {}))
            results = dict(zip(seeds, pool.map(case, seeds), strict=True))
        quiet = {seed: scores for seed, (warnings, scores) in results.items() if not warnings}
        print(f"{method}: {len(seeds) - len(quiet)} of {len(seeds)} warn")
        for words, count in Counter(text[:33] for text, _ in results.values() if text).most_common():
            print(f"  {count:3} × {words}…")
        for name in next(iter(quiet.values())):
            found = {seed: scores[name] for seed, scores in quiet.items() if len(scores[name])}
            rms = np.sqrt(np.mean([np.mean(z**2) for z in found.values()]))
            worst = max(found, key=lambda seed, found=found: np.abs(found[seed]).max())
            print(
                f"  {name:18} rms z {rms:.2f}, largest {np.abs(found[worst]).max():.1f} (seed {worst})",
                flush=True,
            )
            if far := [seed for seed, z in found.items() if np.abs(z).max() >= 5]:
                print("    beyond 5σ: seeds", *far)
