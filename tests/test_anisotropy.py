"""xxz, dm, twists and sectors, against Pauli matrices, exact magnons and an independent implementation."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pytest
from cases import DM, FOUR, STATES, A, assert_within, cone, ring
from drawn import draw

from paperlib import (
    Ansatz,
    Heisenberg,
    Lattice,
    ProjectedBCS,
    SimulationWarning,
    Spiral,
    Term,
    combine,
    exact_gfmc,
    exact_vmc,
    ground_state,
    optimize,
    run_gfmc,
    run_lanczos,
    run_vmc,
    summary,
)
from paperlib.running.provenance import to_json

# Case A with xxz = 0.7, by sz: VMC, FN, transverse C(τ1) in VMC, the ground state, and that with DM.
KNOWN = {
    0: (-0.45057614, -0.45353904, -0.16665957, -0.45706624, -0.46413105),
    1: (-0.28975167, -0.30625327, -0.10363437, -0.40713654, -0.43022409),
    3: (-0.13248786, -0.15224106, -0.05387335, -0.28369031, -0.30854663),
}
NEW_STATES = ["xxz and dm at sz = 2", "ferromagnetic j2", "twisted liquid", "cone", "twisted cone"]
SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2


def near(value):
    return pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("dm", [{}, DM])
@pytest.mark.parametrize("sz", KNOWN)
def test_exact_values(sz, dm):
    model, state = replace(A[0], xxz=0.7, dm=dm), replace(A[1], sz=sz)
    vmc, fn, bond, *lowest = KNOWN[sz]
    summed = exact_vmc(model, state)
    assert float(summed.energy) == near(vmc)
    assert float(summed.transverse_correlation[1, 0]) == near(bond)
    assert float(exact_gfmc(model, state, 1.0).energy) == near(fn)
    assert float(ground_state(model, sz=sz).energy) == near(lowest[bool(dm)])


@pytest.mark.parametrize("sz", KNOWN)
def test_monte_carlo_meets_the_exact_values(sz):
    model, state = replace(A[0], xxz=0.7, dm=DM), replace(A[1], sz=sz)
    vmc = run_vmc(model, state, 40_000, measure="transverse", seed=1)
    assert_within(vmc, "energy", KNOWN[sz][0], error_below=5e-4)
    assert_within(vmc, "transverse_correlation", KNOWN[sz][2], error_below=5e-4, r1=1, r2=0)
    assert_within(run_gfmc(model, state, 1.0, 400, 200, seed=1), "energy", KNOWN[sz][1], error_below=5e-4)


def from_pauli_matrices(lattice, exchange, xxz, dm):
    """H and the total Sᶻ, with the whole twist on the bonds that cross the cluster's edge."""

    def spin(site):
        before, after = np.eye(2**site), np.eye(2 ** (lattice.sites - site - 1))
        return [reduce(np.kron, (before, component, after)) for component in SPIN]

    h = 0
    for r in lattice.coordinates:
        for m in exchange | dm:
            angle = (r + m) // lattice.shape @ np.array(lattice.twist)
            (x, y, z), (u, v, w) = spin(lattice.index(r)), spin(lattice.index(r + m))
            u, v = np.cos(angle) * u - np.sin(angle) * v, np.sin(angle) * u + np.cos(angle) * v
            h = h + exchange.get(m, 0) * (x @ u + y @ v + xxz * z @ w) + dm.get(m, 0) * (x @ v - y @ u)
    return h, sum(spin(site)[2] for site in range(lattice.sites)).diagonal().real


@pytest.mark.parametrize("seed", range(4))
def test_ground_states_match_pauli_matrices(seed):
    rng = np.random.default_rng(seed)
    lattice = Lattice.triangular(*[(4, 2), (2, 3), (3, 2), (2, 4)][seed], twist=tuple(rng.uniform(-7, 7, 2)))
    exchange = {m: rng.normal() for m in [(1, 0), (0, -1), (-1, 1)]}
    xxz, dm = rng.normal(), {m: rng.normal() for m in [(1, 0), (0, -1), (1, 1)]}
    h, total = from_pauli_matrices(lattice, exchange, xxz, dm)
    for sz in np.unique(total):
        lowest = np.linalg.eigvalsh(h[np.ix_(total == sz, total == sz)])[0] / lattice.sites
        assert float(
            ground_state(Heisenberg(lattice, exchange=exchange, xxz=xxz, dm=dm), sz=sz).energy
        ) == near(lowest)


@pytest.mark.parametrize("pitch", [np.pi / 3, 1.8, -2.4])
@pytest.mark.parametrize("d", [0.2, 0, -0.2])
def test_one_flipped_spin_is_an_exact_magnon(d, pitch):
    """With the momentum of the spiral, whose spins turn by θ along a bond that then has J cos θ + D sin θ."""
    lattice = Lattice.triangular(6, 6, twist=(12 * pitch, 6 * pitch))
    model, state = cone(lattice, pitch, 17, xxz=0.7, dm={(0, 1): d, (-1, 1): -d})
    along, across = np.cos(2 * pitch), 2 * (0.6 * np.cos(pitch) + d * np.sin(pitch))
    energy = 0.7 * 2.2 / 4 + (along + across - 0.7 * 2.2) / 36
    runs = run_vmc(model, state, 2000), run_gfmc(model, state, 1.0, 20, 10), run_lanczos(model, state, 500)
    for run in (*runs, exact_vmc(model, state)):
        assert float(run.energy) == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize("twist", [(0.7, -2.0), (-3.0, 1.0)])
def test_the_lowest_magnon_of_a_twisted_cluster(twist):
    lattice = Lattice.triangular(6, 4, twist=twist)
    q1, q2 = ((2 * np.pi * lattice.coordinates + twist) / lattice.shape).T
    band = np.cos(q1) + 0.6 * (np.cos(q2) + np.cos(q2 - q1)) + 0.1 * (np.sin(q2) - np.sin(q2 - q1))
    found = ground_state(Heisenberg(lattice, 0.6, dm=DM), sz=11)
    assert float(found.energy) == near(2.2 / 4 + (band.min() - 2.2) / 24)


def test_a_twisted_liquid_follows_the_twist():
    """Singlets across the edge turn with the spins, so the Majumdar–Ghosh ring keeps its energy."""
    lattice = Lattice.chain(12, twist=1.3)
    dimers = ProjectedBCS(lattice, pairing={(1, 0): 1.0}, mu=-1e4)
    assert float(exact_vmc(Heisenberg(lattice, j2=0.5), dimers).energy) == pytest.approx(-3 / 8, abs=1e-6)


@pytest.mark.parametrize("sz", [8, -8])
@pytest.mark.parametrize("paired", [True, False])
def test_a_saturated_state_is_exact_and_earns_no_warning(paired, sz):
    model, state = (
        replace(A[0], xxz=0.7, dm=DM),
        replace(A[1], sz=sz) if paired else cone(FOUR, np.pi / 2, sz)[1],
    )
    vmc = run_vmc(model, state, 2000, measure="transverse")
    others = run_gfmc(model, state, walkers=10, time=10), run_lanczos(model, state, 500)
    for run in (vmc, *others, exact_vmc(model, state), exact_gfmc(model, state), ground_state(model, sz=sz)):
        assert float(run.energy) == pytest.approx(0.7 * 2 / 4)
    np.testing.assert_allclose(vmc.transverse_structure_factor, 1 / 4)


@pytest.mark.parametrize("seed", [3038, 3120])
def test_a_guide_that_all_but_forbids_every_move_warns(seed):
    with pytest.warns(SimulationWarning, match="forbids every move.*frozen"):
        run_gfmc(*draw(seed, anisotropic=True)[:2], 1.0, 200, 100)


def test_forward_walking_warns_if_the_walkers_stand_still():
    with pytest.warns(SimulationWarning, match="keep resembling their ancestors"):
        run_gfmc(*draw(11_157, anisotropic=True)[:2], 1.0, 200, 100, measure="spin")


def test_a_guide_with_wrong_phases_warns_or_is_flattened():
    """In most runs its walkers stay on a level 0.11 above the lowest."""
    case = draw(10_027, anisotropic=True)[:2]
    with pytest.warns(SimulationWarning, match="a lower level may lie"):
        run_gfmc(*case, 1.0, 200, 100)
    assert_within(run_gfmc(*case, error=2e-3), "energy", float(exact_gfmc(*case).energy), error_below=2e-3)


@pytest.mark.parametrize("seed", [10_080, 10_125])
def test_the_error_of_a_mixed_estimate_covers_what_lies_near_nodes(seed):
    model, state, _ = draw(seed, anisotropic=True)
    run, exact = run_gfmc(model, state, 1.0, 200, measure="transverse"), exact_gfmc(model, state, 1.0)
    assert_within(run, "transverse_correlation", exact.transverse_correlation.values, error_below=2e-3)


def test_control_variates_stay_out_where_rare_configurations_would_bias_them():
    """With them, this state's energy comes out five standard errors too high."""
    model, state, exact = draw(3117, anisotropic=True)
    runs = [run_vmc(model, state, seed=seed) for seed in range(6)]
    assert_within(combine(runs), "energy", float(exact.energy), error_below=2.5e-4, sigmas=3.5)


@pytest.mark.parametrize("name", ["1x1 cell", "2x1 cell", "ring"])
def test_a_singlet_has_the_same_correlations_along_every_axis(name):
    model, state = STATES[name]
    for exact in (exact_vmc(model, state), ground_state(model)):
        np.testing.assert_allclose(exact.transverse_correlation, exact.spin_correlation, atol=1e-7)
        np.testing.assert_allclose(exact.transverse_structure_factor, exact.structure_factor, atol=1e-6)
    run = run_vmc(model, state, 20_000, measure="transverse", seed=2)
    along_z = exact_vmc(model, state).structure_factor.values
    assert_within(run, "transverse_structure_factor", along_z, error_below=0.01, sigmas=4.5)


@pytest.mark.parametrize("importance", [None, {(1, 0): -0.1, (0, 1): 0.05}])
@pytest.mark.parametrize("name", NEW_STATES)
def test_projection_matches_the_exact_level(name, importance):
    model, state = STATES[name]
    exact = exact_gfmc(model, state, 1.0, tau=(1.0,))
    dynamics = ["dynamics"] * (not state.sz)  # each of these with `sz` is complex, and would be refused
    measure = "spin" if importance else ["transverse", *dynamics]
    run = run_gfmc(model, state, 1.0, 400, 200, measure=measure, importance=importance, seed=4)
    assert_within(run, "energy", float(exact.energy), error_below=1e-3)
    assert_within(run, "spin_correlation", exact.spin_correlation.values, error_below=5e-3, sigmas=4.5)
    if not importance:
        mixed = exact.transverse_correlation.values
        assert_within(run, "transverse_correlation", mixed, error_below=3e-3, sigmas=4.5)
    if dynamics and not importance:
        assert_within(run.sel(tau=1.0), "decay", exact.decay.values[..., 0], error_below=0.03, sigmas=4.5)
    assert ground_state(model, sz=state.sz).energy < exact.energy < exact_vmc(model, state).energy


def test_a_mixed_estimate_has_the_steering_function_on_its_left():
    """Steering by the inverse of a state's Jastrow factor gives the mixed estimate of the bare state."""
    model, bare = ring(10)
    dressed = replace(bare, jastrow={(1, 0): -0.5})
    run = run_gfmc(model, dressed, 1.0, 400, 200, measure="transverse", importance={(1, 0): 0.5}, seed=5)
    expected = exact_gfmc(model, bare, 1.0).transverse_correlation.values
    assert_within(run, "transverse_correlation", expected, error_below=1e-3)


@pytest.mark.parametrize("method", [run_vmc, run_gfmc])
def test_transverse_correlations_combine_and_say_if_they_are_mixed(method):
    options = {"k": 1.0, "walkers": 100, "time": 60} if method is run_gfmc else {"sweeps": 2000}
    runs = [method(*A, measure="transverse", seed=seed, **options) for seed in (1, 2)]
    both = combine(runs)
    mean = (runs[0].transverse_correlation + runs[1].transverse_correlation) / 2
    np.testing.assert_allclose(both.transverse_correlation, mean, atol=1e-7)
    assert ("mixed estimate" in summary(both)) == (method is run_gfmc)
    assert ("mixed estimate" in both.transverse_correlation.long_name) == (method is run_gfmc)


@pytest.mark.parametrize("name", ["xxz and dm at sz = 2", "twisted cone"])
def test_optimisation_finds_the_minimum(name):
    model, start = STATES[name]
    free = ["field", "zeeman", "jastrow"] if isinstance(start, Spiral) else ["mu", "jastrow"]
    best = start.with_parameters(optimize(model, start, 100, 1000, free=free, chains=2, seed=2))
    lowest = float(exact_vmc(model, best).energy)
    assert lowest < exact_vmc(model, start).energy - 1e-3
    for parameter in (one for one in best.parameters if one.partition("(")[0] in free):
        for change in (-0.05, 0.05):
            moved = best.with_parameters({parameter: best.parameters[parameter] + change})
            assert exact_vmc(model, moved).energy > lowest - 2e-5


@pytest.mark.parametrize(("sz", "zeeman"), [(0, None), (0, 0.8), (3, 0.8)])
@pytest.mark.parametrize("shape", [(4, 4), (6, 2)])
def test_fixed_node_is_exact_for_the_neel_state_of_the_square_lattice(shape, sz, zeeman):
    """Its phases are Marshall's signs, so its real part must not vanish."""
    model = Heisenberg(Lattice.square(*shape))
    state = Spiral(model.lattice, np.pi, sz=sz, zeeman=zeeman, field=3.0)
    assert float(exact_gfmc(model, state, 1.0).energy) == pytest.approx(
        float(ground_state(model, sz=sz).energy), abs=1e-5
    )


@dataclass(frozen=True)
class Canted(Ansatz):
    lattice: Lattice
    field: float = 1.0
    along: float = 1.0
    sz: float = 2

    paired, cell_width, scalar_parameters = False, 2, ("field", "along")

    def terms(self):
        flip = np.array([[0, 0.5], [0.5, 0]])
        return {
            "field": [Term(r1, (0, 0), (-1) ** r1 * flip) for r1 in (0, 1)],
            "along": [Term(r1, (1, 0), np.eye(2)) for r1 in (0, 1)],
        }


def test_a_users_state_has_a_sector():
    model = Heisenberg(Lattice.triangular(6, 2), 0.3, xxz=0.5)
    state = Canted(model.lattice)
    run = run_vmc(model, state, 20_000, measure="spin", seed=1)
    assert float(run.structure_factor[0, 0]) == pytest.approx(2**2 / 12, abs=1e-6)
    assert_within(run, "energy", float(exact_vmc(model, state).energy), error_below=1e-3)


def test_editing_the_default_sector_of_a_class_names_another_run():
    edited = dataclass(frozen=True)(type("Canted", (Canted,), {"__annotations__": {"sz": float}, "sz": 1}))
    assert to_json({"state": edited(FOUR)}) != to_json({"state": Canted(FOUR)})


def test_equal_models_and_states_name_the_same_run():
    whole_turn = Lattice.triangular(4, 4, twist=(2 * np.pi, 0))
    spelt = Heisenberg(whole_turn, 0.5, xxz=1, dm={(0, 1): 0}), replace(A[1], sz=0.0)
    assert to_json({"it": spelt}) == to_json({"it": A})
    assert Heisenberg(FOUR, 1, dm={(0, -1): -0.1, (1, -1): 0.1}) == Heisenberg(FOUR, 1, dm=DM)
    assert "zeeman" not in Spiral(FOUR, np.pi).parameters
    assert Spiral(FOUR, np.pi, sz=2).parameters["zeeman"] == 0
