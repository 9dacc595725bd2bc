"""Small systems drawn at random, far beyond the paper's, with their Monte Carlo energies over exact sums."""

import warnings
from typing import NamedTuple

import numpy as np

from paperlib import (
    Heisenberg,
    Lattice,
    ProjectedBCS,
    SimulationWarning,
    SpinonState,
    Spiral,
    exact_gfmc,
    exact_vmc,
    run_gfmc,
    run_vmc,
)

SHAPES = [(4, 2), (6, 2), (8, 2), (2, 4), (2, 6), (4, 3), (3, 4), (4, 4), (4, 4), (5, 2), (7, 2)]
SHAPES += [(length, 1) for length in (8, 10, 11, 13, 14)]


def _draw(rng):
    lattice = Lattice(*SHAPES[rng.integers(len(SHAPES))])
    model = Heisenberg(lattice, None if lattice.is_chain else float(10 ** rng.uniform(-1.3, 0.3)))
    near = [(1, 0), (2, 0), (3, 0)] if lattice.is_chain else [(1, 0), (0, 1), (1, 1)]
    jastrow = {key: rng.normal(0, 0.2) for key in near[:2]} if rng.random() < 0.3 else {}
    # From nearly decoupled chains to isotropic pairing. Without the third term, symmetry leaves exact nodes.
    amplitudes = rng.uniform(1, 3), 10 ** rng.uniform(-2.5, 0.3), rng.uniform(0, 0.4) * rng.integers(2)
    pairing, mu = dict(zip(near, amplitudes, strict=True)), rng.uniform(-0.4, 0.4) * rng.integers(2)
    if lattice.sites % 2:
        momentum, spinons = rng.integers(lattice.l1), rng.choice([1, 3])
        return model, SpinonState(lattice, {(1, 0): 1.0}, pairing, momentum=momentum, spinons=spinons)
    is_even = lattice.l1 % 2 == lattice.l2 % 2 == 0
    if is_even and rng.random() < 0.2:
        pitch = 2 * np.pi * rng.integers(lattice.l2) / lattice.l2
        hopping = {(1, 0): rng.uniform(1, 3), (0, 1): 1.0}
        return model, Spiral(lattice, pitch, field=rng.uniform(0.2, 1.5), hopping=hopping, jastrow=jastrow)
    cell = "2x1" if is_even and rng.random() < 0.4 else "1x1"
    return model, ProjectedBCS(lattice, {(1, 0): rng.choice([-1.0, 1.0])}, pairing, mu, jastrow, cell)


def draw(seed):
    """A model, and a state that is defined on it."""
    rng = np.random.default_rng(seed)
    while True:
        try:
            model, state = _draw(rng)
            return model, state, exact_vmc(model, state)
        except ValueError:  # an open shell, or a pitch that does not close
            continue


class Score(NamedTuple):
    z: float
    warned: bool


def scores(seed, **gfmc_options):
    """Of the VMC and the FN energy."""
    model, state, exact = draw(seed)
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        vmc = run_vmc(model, state, seed=seed, workers=1)
        fn = run_gfmc(model, state, 1.0, 200, 100, seed=seed, workers=1, **gfmc_options)
    pairs = (vmc, exact), (fn, exact_gfmc(model, state, 1.0))
    return [
        Score(float((run.energy - truth.energy) / run.energy_error), bool(run.warnings))
        for run, truth in pairs
    ]
