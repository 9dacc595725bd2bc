"""Small systems drawn at random, far beyond the paper's, with Monte Carlo estimates against exact sums."""

import warnings
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from lanczos_sums import exact_step
from sums import summed_difference, summed_poles

from paperlib import (
    Heisenberg,
    Lattice,
    Ordered,
    ProjectedBCS,
    SimulationWarning,
    SpinonState,
    Spiral,
    broaden,
    exact_gfmc,
    exact_vmc,
    optimize,
    run_difference,
    run_gfmc,
    run_lanczos,
    run_spectrum,
    run_vmc,
)
from paperlib.states.jastrow import every_distance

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


def _made_anisotropic(model, state, rng):
    """Each of xxz, dm, a ferromagnetic bond, a twist and another sector is there in some of the cases."""
    lattice, changes = model.lattice, {}
    if isinstance(state, SpinonState):
        state = ProjectedBCS(lattice, state.hopping, state.pairing, sz=0.5)
    if rng.random() < 0.5:
        twist = rng.uniform(-np.pi, np.pi, 2) * (1, not lattice.is_chain)
        if isinstance(state, Spiral):
            changes["pitch"] = rng.uniform(np.pi / 2, np.pi)
            twist = changes["pitch"] * np.array([2 * lattice.l1, lattice.l2])
        lattice = replace(lattice, twist=tuple(twist))
    if rng.random() < 0.6:
        changes["sz"] = lattice.sites / 2 - rng.integers(1, lattice.sites)
        if isinstance(state, Spiral):
            changes["zeeman"] = 6 * changes["sz"] / lattice.sites
    couplings = {
        "xxz": rng.uniform(-0.5, 2) if rng.random() < 0.6 else 1,
        "dm": {m: rng.normal(0, 0.3) for m in lattice.directions} if rng.random() < 0.5 else {},
        "j2": rng.uniform(-0.5, 0) if rng.random() < 0.25 and min(lattice.shape) != 2 else 0,
    }
    return replace(model, lattice=lattice, **couplings), replace(state, lattice=lattice, **changes)


def draw(seed, anisotropic=False):
    """A model, and a state that is defined on it."""
    rng = np.random.default_rng(seed)
    while True:
        try:
            model, state = _made_anisotropic(*_draw(rng), rng) if anisotropic else _draw(rng)
            return model, state, exact_vmc(model, state)
        except ValueError:  # an open shell, or a pitch that does not close
            continue


def _cone(rng):
    lattice = Lattice(*[(4, 4), (4, 4), (6, 2), (8, 2), (4, 2), (2, 6)][rng.integers(6)])
    pitch, sz = 2 * np.pi * rng.integers(1, lattice.l2) / lattice.l2, rng.integers(lattice.sites // 2)
    return Heisenberg(lattice, rng.uniform(0.2, 1.2)), Spiral(lattice, pitch, sz=sz, zeeman=sz / 2 or None)


def draw_start(seed):
    """A model, and a state with every Jastrow term. Half are spirals and cones."""
    rng = np.random.default_rng([seed, 2])
    while True:
        try:
            if rng.random() < 0.5:
                model, start = _cone(rng)
            else:
                model, start, _ = draw(rng.integers(2**32), anisotropic=rng.random() < 0.3)
                start = replace(start, jastrow=dict.fromkeys(every_distance(model.lattice), 0.0))
            exact_vmc(model, start)
        except ValueError:  # an open shell
            continue
        if not isinstance(start, SpinonState):
            return model, start


def draw_optimised(seed):
    """As `optimize` returns it, often with large Jastrow terms."""
    model, start = draw_start(seed)
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        state = start.with_parameters(optimize(model, start, seed=seed, workers=1))
    return model, state, exact_vmc(model, state)


def _any_lattice(rng):
    twist = tuple(rng.uniform(-np.pi, np.pi, 2) * (rng.random() < 0.25))
    match rng.integers(6):
        case 0:
            return Lattice.kagome(2, 2, twist=twist)
        case 1:
            return Lattice.honeycomb(*[(2, 2), (3, 2), (2, 3), (4, 2)][rng.integers(4)], twist=twist)
        case 2:
            return Lattice.ladder(rng.integers(4, 8), twist=twist[0])
        case 3:
            shape = [(3, 3), (6, 2), (4, 3), (4, 4)][rng.integers(4)]
            return Lattice(*shape, rng.choice(["triangular", "square"]).item(), twist)
    shapes = [(1, 4, 3), (2, 3, 2), (2, 2, 3), (2, 4, 2), (3, 2, 2), (4, 2, 2), (3, 4, 1), (4, 3, 1)]
    sites, *shape = shapes[rng.integers(len(shapes))]
    primitive = np.eye(2) + rng.uniform(-0.25, 0.25, (2, 2))
    return Lattice.from_cell(primitive, rng.random((sites, 2)), shape, twist=(twist[0], 0))


def _on_any_cell(rng):
    lattice = _any_lattice(rng)
    bonds = list(dict.fromkeys(lattice.images(key)[0] for key in lattice.cell.links))

    def table(low, high, keys=bonds):
        return dict(zip(keys, rng.uniform(low, high, len(keys)).tolist(), strict=True))

    anisotropy = {"xxz": rng.uniform(0, 1.5), "dm": table(-0.3, 0.3)} if rng.random() < 0.3 else {}
    model = Heisenberg(lattice, exchange=table(0.3, 1.2, lattice.cell.links), **anisotropy)
    sz = lattice.sites % 2 / 2 + rng.integers(3) * (rng.random() < 0.4)
    shared = {"hopping": table(0.5, 1.5), "jastrow": table(-0.4, 0.2) if rng.random() < 0.6 else {}, "sz": sz}
    has_flux = lattice.l2 > 1 and rng.random() < 0.5
    if rng.random() < 0.4:
        cell = "2x1" if has_flux else "1x1"
        return model, ProjectedBCS(
            lattice, pairing=table(-1.5, 1.5), mu=rng.normal(0, 0.5), cell=cell, **shared
        )
    cell = [rng.choice([n for n in (1, 2, 3) if side % n == 0]) for side in lattice.shape]
    axes = [(1, 1, 1), (1, 0, 1), (1, 1, 0), (0, 0, 1)][rng.integers(4)]
    fields = rng.normal(0, 0.7, (*cell, *lattice.pair_shape[1:-2], 3)) * axes
    return model, Ordered(lattice, fields, flux=np.pi * has_flux, **shared)


def draw_cell(seed):
    """On a drawn lattice: a liquid, or an ordered state with a drawn magnetic cell."""
    rng = np.random.default_rng([seed, 4])
    while True:
        try:
            model, state = _on_any_cell(rng)
            return model, state, exact_vmc(model, state)
        except ValueError:  # an open shell, or a cell that does not fit
            continue


DRAWS = {
    "cells": draw_cell,
    "plain": draw,
    "anisotropic": partial(draw, anisotropic=True),
    "optimised": draw_optimised,
}


class Score(NamedTuple):
    z: float
    warned: bool


def asked(seed, scale=1.0):
    """The keywords of a run that is given an error between 0.0003 and 0.003 times this `scale`.

    The budget only keeps a hopeless case from taking hours. One that it stops counts as warning.
    """
    return {
        "error": scale * 10 ** np.random.default_rng([seed, 3]).uniform(-3.5, -2.5),
        "budget": 0.02,
        "seed": seed,
        "workers": 1,
    }


def unless_refused(function, otherwise, seed):
    try:
        return function(seed)
    except ValueError as refusal:
        if "its budget is" not in str(refusal):
            raise
        return otherwise


def scores(seed, kind="plain", **gfmc_options):
    """Of the VMC and the FN energy."""
    model, state, exact = DRAWS[kind](seed)
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        vmc = run_vmc(model, state, **asked(seed))
        fn = run_gfmc(model, state, **asked(seed), **gfmc_options)
    pairs = (vmc, exact), (fn, exact_gfmc(model, state, 1.0))
    return [
        Score(float((run.energy - truth.energy) / run.energy_error), bool(run.warnings))
        for run, truth in pairs
    ]


def scores_or_refusal(seed, kind):
    """A case that is refused as beyond its budget counts as one that warns."""
    return unless_refused(partial(scores, kind=kind), [Score(0, True)] * 2, seed)


def rescaled(model, scale):
    return Heisenberg(
        model.lattice, exchange=dict(zip(model.directions, scale * model.couplings, strict=True))
    )


def draw_widely(seed, kind=None):
    """A state of this `kind`, and a model with any scale, maybe a J2, and maybe nearly decoupled chains."""
    rng = np.random.default_rng([seed, 1])
    states = (draw(one)[1] for one in rng.integers(2**32, size=100))
    state = next(one for one in states if kind in (None, type(one)))
    j_prime = (
        None if state.lattice.is_chain else 10 ** rng.uniform(-1.3, 0.3) * rng.choice([1, 1, 1, 1, 0.1, 0])
    )
    j2 = rng.uniform(0, 0.6) if rng.random() < 0.3 and state.lattice.l1 > 2 else 0.0
    scale = 10 ** rng.uniform(-4, 2)
    return rescaled(Heisenberg(state.lattice, j_prime, j2=j2), scale), state, scale, rng


def _z(run, name, exact, rounding=1e-6):
    """Of every entry that has a value. Those that symmetry fixes have no error but single precision's."""
    z = np.ravel((run[name] - exact) / np.hypot(run[f"{name}_error"], rounding))
    return z[np.isfinite(z)]


def forward_scores(seed):
    """Whether the run warns, and z of every forward-walked correlation and of the energy."""
    model, state, scale, _ = draw_widely(seed)
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        run = run_gfmc(model, state, measure="dimer", **asked(seed, scale))
    exact = exact_gfmc(model, state, 1.0)
    names = ("spin_correlation", "structure_factor", "dimer_correlation")
    return run.warnings, {"energy": _z(run, "energy", exact.energy, 0)} | {
        name: _z(run, name, exact[name]) for name in names
    }


def transverse_scores(seed):
    """The same for the transverse correlations of VMC and of FN, with anisotropy, a twist and a sector."""
    model, state, exact = draw(seed, anisotropic=True)
    options = {"measure": "transverse", **asked(seed)}
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        vmc, fn = run_vmc(model, state, **options), run_gfmc(model, state, **options)
    projected = exact_gfmc(model, state, 1.0)
    return vmc.warnings + fn.warnings, {
        "VMC": _z(vmc, "transverse_correlation", exact.transverse_correlation),
        "mixed": _z(fn, "transverse_correlation", projected.transverse_correlation),
        "forward-walked C(r)": _z(fn, "spin_correlation", projected.spin_correlation),
    }


def spectrum_scores(seed):
    """The same at one momentum of a spectrum."""
    model, state, scale, rng = draw_widely(seed, ProjectedBCS)
    momentum = model.lattice.coordinates[rng.integers(1, model.lattice.sites)]
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        run = run_spectrum(model, state, [momentum], **asked(seed, 30 * scale)).squeeze("momentum")
    levels, weights = summed_poles(model, state, momentum)
    omega, width = scale * np.linspace(-0.5, 3.5, 6), 0.4 * scale
    curve = np.exp(-0.5 * ((omega[:, None] - levels) / width) ** 2) @ weights / (width * np.sqrt(2 * np.pi))
    lowest = levels[np.argmax(weights >= min(0.05 * weights.sum(), weights.max()))] if len(levels) else np.nan
    return run.warnings, {
        "structure_factor": _z(run, "structure_factor", weights.sum()),
        "excitation_energy": _z(run, "excitation_energy", lowest, 1e-6 * scale),
        "spectral_function": _z(broaden(run, omega, width), "spectral_function", curve, 1e-4 / scale),
    }


def difference_scores(seed):
    """The same between a state and a neighbour, which may lack a term that it has."""
    model, state, scale, rng = draw_widely(seed)
    while True:
        spread = 10 ** rng.uniform(-2.5, -0.5)
        values = {name: value + rng.normal(0, spread) for name, value in state.parameters.items()}
        if rng.random() < 0.25:
            values = {list(values)[rng.integers(len(values))]: 0.0}
        try:
            other = state.with_parameters(values)
            exact = summed_difference(model, state, other)
            break
        except ValueError:  # an open shell, or a state that vanishes
            continue
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        run = run_difference(model, state, other, **asked(seed, scale))
    return run.warnings, {name: _z(run, name, value, 0) for name, value in exact.items()}


def lanczos_scores(seed):
    """The same for a Lanczos step."""
    model, state, scale, _ = draw_widely(seed)
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        run = run_lanczos(model, state, **asked(seed, scale))
    exact = exact_step(rescaled(model, 1 / scale), state)
    powers = {"energy": 1, "variance": 2, "extrapolated_energy": 1}
    return run.warnings, {name: _z(run, name, exact[name] * scale**n, 0) for name, n in powers.items()}
