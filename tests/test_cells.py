"""Lattices with several sites in a cell, and states with a larger magnetic cell."""

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import STATES, assert_within
from drawn import draw_cell, scores

from paperlib import (
    Heisenberg,
    Lattice,
    Ordered,
    ProjectedBCS,
    Spiral,
    bcs_gap,
    dirac_state,
    exact_gfmc,
    exact_vmc,
    ground_state,
    inputs_of,
    load_run,
    optimize,
    ordered_moment,
    run_difference,
    run_gfmc,
    run_vmc,
)
from paperlib.exact.diagonalisation import build_basis
from paperlib.exact.sums import amplitudes

SEVERAL_SITES = ["kagome", "canted honeycomb", "uneven cell", "ladder"]
SQUARE_IN_PAIRS = Lattice.from_cell([(2, 0), (0, 1)], [(0, 0), (1, 0)], (2, 3))


@pytest.mark.parametrize(
    ("lattice", "first", "second"),
    [
        (Lattice.kagome(4, 3), 4, 4),
        (Lattice.honeycomb(4, 5), 3, 6),
        (Lattice.ladder(6), 3, 2),
        (Lattice.from_cell([(2, 0), (1, 1.732)], [(0, 0), (1, 0), (0.5, 0.866)], (4, 4)), 4, 4),
        (Lattice.from_cell([(1, 0), (5, 1)], [(0.3, 0.3)], (13, 4)), 4, 4),
    ],
    ids=str,
)
def test_each_site_has_its_neighbours(lattice, first, second):
    model = Heisenberg(lattice, j2=0.25)
    for row in model.between_sites(model.couplings):
        assert sorted(row[row != 0]) == [0.25] * second + [1] * first


def test_the_kagome_cluster_of_twelve_sites():
    """Leung and Elser, Phys. Rev. B 47, 5459."""
    assert ground_state(Heisenberg(Lattice.kagome(2, 2))).energy == pytest.approx(-0.45374, abs=1e-5)


@pytest.mark.slow
def test_symmetries_that_permute_the_sublattices_keep_the_ground_state(monkeypatch):
    model = Heisenberg(Lattice.honeycomb(4, 2))
    whole = float(ground_state(model).energy)
    monkeypatch.setattr("paperlib.exact.diagonalisation.MOST_SITES_IN_FULL", 12)
    with pytest.warns(match="one sector"):
        assert ground_state(model, symmetric=True).energy == pytest.approx(whole)


def test_a_doubled_cell_changes_nothing():
    plain, doubled = (
        ground_state(Heisenberg(one, j2=0.3)) for one in (Lattice.square(4, 3), SQUARE_IN_PAIRS)
    )
    assert doubled.energy == pytest.approx(float(plain.energy))
    for name in ("structure_factor", "transverse_structure_factor"):
        np.testing.assert_allclose(doubled[name], plain[name], atol=1e-6)
    for name in ("spin_correlation", "dimer_correlation"):
        np.testing.assert_allclose(doubled[name][0, 1], plain[name][1::2], atol=1e-6)


@pytest.mark.parametrize("name", SEVERAL_SITES)
def test_correlations_are_sums_over_pairs_of_sites(name):
    model, state = STATES[name]
    lattice, exact = model.lattice, exact_vmc(model, state)
    spins = build_basis(model, ups=state.ups).spins()
    weights = np.abs(amplitudes(state, spins)) ** 2
    pairs = (weights / weights.sum() * spins.T) @ spins / 4
    by_cell = pairs.reshape(lattice.sublattices, *lattice.shape, lattice.sublattices, *lattice.shape)
    mean = sum(np.roll(by_cell[:, r1, r2], (-r1, -r2), (2, 3)) for r1, r2 in np.ndindex(lattice.shape))
    np.testing.assert_allclose(exact.spin_correlation, mean / lattice.cells, atol=1e-6)
    waves = np.exp(1j * np.stack([exact.kx, exact.ky], -1) @ lattice.positions.T)
    expected = np.sum(waves.conj() @ pairs * waves, axis=-1).real / lattice.sites
    np.testing.assert_allclose(exact.structure_factor, expected, atol=1e-6)


@pytest.mark.parametrize("name", SEVERAL_SITES)
def test_gfmc_with_a_fitted_importance_function(name):
    run = run_gfmc(*STATES[name], 1.0, 400, 150, measure="dimer", importance="auto", seed=1)
    exact = exact_gfmc(*STATES[name])
    assert np.abs(run.importance).max() > 0.01
    for quantity, limit in (("energy", 1e-3), ("structure_factor", 0.03), ("dimer_correlation", 1e-3)):
        assert_within(run, quantity, exact[quantity].values, error_below=limit, sigmas=5)


@pytest.mark.parametrize("name", ["kagome", "uneven cell"])
def test_the_mixed_estimates_of_gfmc(name):
    run = run_gfmc(*STATES[name], 1.0, 400, 150, measure=["transverse", "dynamics"], forward_time=2, seed=2)
    exact = exact_gfmc(*STATES[name], tau=(1.0,))
    assert_within(run.sel(tau=[1.0]), "decay", exact.decay.values, error_below=0.02, sigmas=5)
    assert_within(run, "transverse_correlation", exact.transverse_correlation.values, error_below=0.02)


def test_the_difference_of_two_states():
    model, state = STATES["kagome"]
    other = state.with_parameters({"hopping(0,1,0,0)": 1.2})
    exact = exact_vmc(model, other).energy - exact_vmc(model, state).energy
    assert_within(
        run_difference(model, state, other, 4000), "energy_difference", float(exact), error_below=1e-3
    )


@pytest.mark.parametrize("seed", range(8))
def test_drawn_cells_meet_their_exact_sums(seed):
    assert all(abs(score.z) < 4 for score in scores(seed, "cells"))


@pytest.mark.parametrize("seed", range(12))
def test_the_mean_field_in_momentum_space_is_that_of_its_terms(seed):
    _, state, _ = draw_cell(seed)
    lattice, field = state.lattice, state.mean_field
    matrix = np.zeros((lattice.sites, 2, lattice.sites, 2), complex)
    for (origin, key, block), cell in itertools.product(field.terms, np.ndindex(field.cells)):
        a, b, *m = (0, 0, *key)[-4:]
        start = np.multiply(cell, field.shape) + divmod(origin, state.cell_width)[::-1]
        phase = np.exp(1j * np.pi * ((start + m) // lattice.shape @ field.half_turns))
        matrix[lattice.index(start, a), :, lattice.index(start + m, b)] += phase * block
    matrix = matrix.reshape(2 * lattice.sites, -1)
    orbitals = field.orbitals(state.filled_levels()).reshape(len(matrix), -1)
    lowest = np.linalg.eigh(matrix + matrix.conj().T)[1][:, : orbitals.shape[1]]
    np.testing.assert_allclose(orbitals @ orbitals.conj().T, lowest @ lowest.conj().T, atol=1e-8)


@pytest.mark.parametrize("build", [Lattice.triangular, Lattice.square, Lattice.honeycomb, Lattice.kagome])
def test_a_dirac_state_has_cones_and_a_closed_shell(build):
    assert bcs_gap(dirac_state(build(6, 6))).gap < 1e-6
    for shape in ((2, 2), (4, 2), (4, 4), (6, 6), (6, 4), (12, 12)):
        assert dirac_state(build(*shape)).ups == build(*shape).sites // 2


def test_the_kagome_dirac_state_meets_iqbal_and_co_workers():
    """arXiv:1209.1858, on 48 sites."""
    lattice = Lattice.kagome(4, 4)
    assert_within(run_vmc(Heisenberg(lattice), dirac_state(lattice)), "energy", -0.429351, error_below=1e-4)


def test_a_spiral_is_an_ordered_state():
    model, spiral = STATES["spiral"]
    angles = spiral.pitch * np.tensordot((2, 1), np.indices((2, 4)), 1)
    fields = spiral.field * np.stack([np.cos(angles), np.sin(angles), 0 * angles], -1)
    ordered = Ordered(model.lattice, fields, hopping=spiral.hopping, jastrow=spiral.jastrow)
    assert exact_vmc(model, ordered).energy == pytest.approx(float(exact_vmc(model, spiral).energy))


@pytest.mark.parametrize("sz", [-4, -1, 0, 2, 5])
def test_fields_along_z_reach_any_sector(sz):
    lattice = Lattice.chain(10)
    state = Ordered(lattice, [[(0, 0, 0.7)], [(0, 0, -0.2)]], sz=sz)
    exact = exact_vmc(Heisenberg(lattice), state)
    assert exact.structure_factor[0, 0] == pytest.approx(sz**2 / 10, abs=1e-6)


def test_equal_fields_stay_equal_and_the_optimum_is_found(tmp_path):
    lattice = Lattice.honeycomb(3, 2)
    model, start = Heisenberg(lattice, xxz=0.6), Ordered(lattice, [[[(1, 0, 0.3), (-1, 0, 0.3)]]], sz=1)
    assert list(start.parameters)[:3] == ["fields(0,0,0,x)", "fields(0,0,0,z)", "fields(0,0,1,x)"]
    best = start.with_parameters(optimize(model, start, store=tmp_path))
    ((first, second),) = best.fields[0]
    assert first[1] == second[1] == 0 != first[2] == second[2] != 0.3
    energies = [float(exact_vmc(model, state).energy) for state in (start, best)]
    assert ground_state(model, sz=1).energy + 0.003 > energies[1] < energies[0] - 0.003
    assert inputs_of(load_run(next(tmp_path.glob("*.nc")))) == (model, start)


def test_a_run_on_a_cell_of_ones_own_is_stored(tmp_path):
    run = run_vmc(*STATES["uneven cell"], 2000, measure="spin", store=tmp_path)
    loaded = load_run(next(tmp_path.glob("*.nc")))
    assert inputs_of(loaded) == STATES["uneven cell"]
    np.testing.assert_array_equal(loaded.structure_factor, run.structure_factor)


def test_the_neel_moment_of_the_honeycomb_lies_in_the_second_zone():
    lattice = Lattice.honeycomb(3, 2)
    state = Ordered(lattice, [[[(1e4, 0, 0), (-1e4, 0, 0)]]], jastrow={})
    found = exact_vmc(Heisenberg(lattice), state)
    # Projecting a classical state onto Sᶻ = 0 gives ⟨SˣSˣ⟩ = ±L / 8(L − 1) between any two spins.
    expected = 1 / 4 + 12 / 8 / 11 * (12 * 3 / 4 - 1)
    assert 12 / 2 * ordered_moment(found, lattice.reciprocal[0]).order == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_the_plateau_of_the_triangular_lattice():
    """Diagonalisation puts its edges on 6×3 at 1.402 and 2.289."""
    page = (Path(__file__).parents[1] / "docs" / "howto" / "magnetisation.md").read_text(encoding="utf-8")
    namespace = {}
    exec(
        re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
        .replace("range(10)", "(2, 3, 4)")
        .split("assert")[0],
        namespace,
    )
    np.testing.assert_allclose(namespace["curve"].field, [1.402, 2.289], atol=0.15)


KAGOME = Lattice.kagome(3, 2)
MISTAKES = {
    "2x1 cell.*does not fit.*multiple of 2 for l1": lambda: dirac_state(KAGOME),
    "6x3 cell.*multiple of 6 for l1": lambda: Ordered(Lattice.triangular(4, 4), np.ones((3, 3, 3))),
    r"shape \(1, 1, 3\).*needs \(n1, n2, 3, 3\)": lambda: Ordered(KAGOME, [[(1, 0, 0)]]),
    "fields=nan": lambda: Ordered(Lattice.square(4, 4), [[(math.nan, 0, 0)]]),
    "sites 0 and 2 of offsets coincide": lambda: Lattice.from_cell(
        np.eye(2), [(0, 0), (0.5, 0), (1, 1)], (4, 4)
    ),
    "spans no plane": lambda: Lattice.from_cell([(1, 0), (2, 0)], [(0, 0)], (4, 4)),
    "offsets=.* will not do": lambda: Lattice.from_cell(np.eye(2), [(0, 0), (1,)], (4, 4)),
    "shape=4 is no pair": lambda: Lattice.from_cell(np.eye(2), [(0, 0)], 4),
    r"\(1, 0\) of exchange is no bond.*\(0, 1, 0, 0\)": lambda: Heisenberg(KAGOME, exchange={(1, 0): 1}),
    r"\(0, 3, 0, 0\) of hopping is no bond": lambda: ProjectedBCS(KAGOME, {(0, 3, 0, 0): 1}),
    "are opposite": lambda: Heisenberg(KAGOME, exchange={(0, 1, 1, 0): 1, (1, 0, -1, 0): 1}),
    "joins a site to itself": lambda: Heisenberg(KAGOME, exchange={(1, 1, 3, 0): 1}),
    "mean field on this lattice.*GB": lambda: dirac_state(Lattice.kagome(10**5, 10**5)),
    "no Dirac state": lambda: dirac_state(Lattice.ladder(4)),
    "holds no spiral.*Ordered": lambda: Spiral(KAGOME, math.pi),
    "open shell.*closes with boundary": lambda: run_vmc(
        Heisenberg(Lattice.honeycomb(3, 6)),
        replace(dirac_state(Lattice.honeycomb(3, 6)), boundary=("periodic", "periodic")),
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_refusals(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message]()


def test_two_parameters_stay_apart_when_their_values_meet():
    state = Ordered(Lattice.square(4, 4), [[(1, 0, 1)], [(2, 0, 0.5)]])
    met = state.with_parameters({"fields(1,0,x)": 1, "fields(1,0,z)": 0})
    assert met.with_parameters(state.parameters) == state
    assert len(replace(state, fields=[[(1, 1, 1)]]).ties) == 3
