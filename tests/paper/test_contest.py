"""The states of the fair contest, and how its winner is read off."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from cases import ladder
from notebook_code import defined_in

from paperlib import Heisenberg, Lattice, exact_vmc, run_gfmc, run_lanczos, run_vmc, stack
from paperlib.exact import sums
from paperlib.exact.diagonalisation import apply_hamiltonian, build_basis
from paperlib.exact.sums import projected_guide
from paperlib.paper import analysis, families
from paperlib.states.jastrow import every_distance

notebook = defined_in("beyond7")
SMALL = Heisenberg(Lattice.triangular(4, 4), 0.7)


def first_start(kind, model=SMALL):
    return next(iter(notebook.starts(kind, model).values()))


@pytest.mark.parametrize("kind", notebook.KINDS)
def test_every_start_has_the_same_jastrow_terms(kind):
    model = Heisenberg(Lattice.triangular(14, 14), 0.7)
    starts = notebook.starts(kind, model)
    assert len(set(starts.values())) == 3
    assert all(set(start.jastrow) == set(every_distance(model.lattice)) for start in starts.values())


def test_a_start_has_the_same_bits_on_every_processor():
    # The stored runs began here. OpenBLAS's norm for AVX-512 gives a last digit of 7 for the first term.
    start = notebook.starts("gapless", Heisenberg(Lattice.triangular(14, 14), 0.7))["v = 0.4/r"]
    assert (start.jastrow[2, 5], start.jastrow[3, 5]) == (0.06405126152203486, 0.05714285714285715)


@pytest.mark.parametrize(("kind", "liquid"), [("gapped", "gapped"), ("collinear", "gapless")])
def test_without_its_new_freedom_a_contestant_is_the_papers_liquid(kind, liquid):
    state = first_start(kind)
    state = replace(state, field=0.0) if kind == "collinear" else state
    paper = exact_vmc(SMALL, families.starting_state(liquid, SMALL))
    assert exact_vmc(SMALL, state).energy == pytest.approx(float(paper.energy), abs=1e-10)


def test_odd_pairing_is_a_broken_mirror():
    state = first_start("gapped").with_parameters({"odd_pairing(0,1)": 0.3})
    plain = families.without_mirror(families.starting_state("gapped", SMALL))
    one, other = SMALL.lattice.images((0, 1))
    pairing = {**plain.pairing, one: plain.pairing[one] + 0.3, other: plain.pairing[other] - 0.3}
    broken = exact_vmc(SMALL, replace(plain, pairing=pairing))
    assert exact_vmc(SMALL, state).energy == pytest.approx(float(broken.energy), abs=1e-10)
    assert abs(broken.energy - exact_vmc(SMALL, plain).energy) > 1e-4


def test_the_collinear_state_orders_along_z_and_is_sampled_correctly():
    state = first_start("collinear").with_parameters(
        {"field": 2.0, "odd_pairing(0,1)": 0.2, "jastrow(1,0)": -0.2}
    )
    exact, run = exact_vmc(SMALL, state), run_vmc(SMALL, state, 40_000, measure="transverse", seed=1)
    assert abs(run.energy - exact.energy) < 4 * run.energy_error < 3e-3
    for name in ("structure_factor", "transverse_structure_factor"):
        assert (abs(run[name] - exact[name]) < 4.5 * run[f"{name}_error"] + 1e-6).all()
    assert exact.structure_factor.max() > 1.5 * exact.transverse_structure_factor.max()


def bounds_without_stripes(model, state):
    """VMC, FN and a Lanczos step, summed for the state that vanishes where a chain's spin exceeds 1."""
    basis, lattice = build_basis(model), model.lattice
    first_chain = basis.spins()[:, lattice.coordinates[:, 1] == 0]
    psi = sums.amplitudes(state, basis.spins()) * (abs(first_chain.sum(1)) <= 2)
    psi /= np.linalg.norm(psi)
    moved = apply_hamiltonian(model, basis, psi)
    new = moved - (psi @ moved) * psi
    new /= np.linalg.norm(new)
    step = [[psi @ moved, new @ moved], [new @ moved, new @ apply_hamiltonian(model, basis, new)]]
    fixed_node, _ = projected_guide(sums.effective_hamiltonian(model, basis, psi, 1.0), abs(psi[psi != 0]))
    return np.array([psi @ moved, fixed_node, np.linalg.eigvalsh(step)[0]]) / lattice.sites


@pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
def test_a_walk_measures_the_state_without_its_stripes_or_says_that_it_fell(monkeypatch):
    for method in ("vmc", "lanczos"):
        monkeypatch.setattr(f"paperlib.methods.{method}.is_small", lambda _: False)  # as on a large lattice
    monkeypatch.setattr("paperlib.walk.stripes.SLACK", np.inf)  # as for the committed runs
    model, state = ladder(8, 3)
    exact, passed, fallen = bounds_without_stripes(model, state), [0, 0, 0], 0
    for seed in range(16):
        runs = (
            run_vmc(model, state, 500, chains=2, seed=seed),
            run_gfmc(model, state, 1.0, 100, 60, seed=seed),
            run_lanczos(model, state, 500, chains=2, seed=seed),
        )
        for method, run in enumerate(map(notebook.without_stripes, runs)):
            assert "stripes" not in run.warnings
            if "local minimum" in run.warning_codes:
                fallen += 1
            else:
                assert abs(run.energy - exact[method]) < 4.5 * run.energy_error
                passed[method] += bool(run.energy_error < 5e-4)
    assert fallen
    assert min(passed) >= 2


def test_the_phases_end_where_the_energies_cross():
    j = np.array([0.5, 0.6, 0.7, 0.8])
    lines = {
        "gapless": 0 * j,
        "gapped": 0.1 * (0.66 - j),
        "spiral": 0.2 * (0.7 - j),
        "collinear": 0 * j - 1e-4,
    }
    curves = {kind: analysis.pair("energy", e, 1e-5 + 0 * e, ["j_prime"]) for kind, e in lines.items()}
    ends, boundaries = notebook.phases(stack(curves, "state").assign_coords(j_prime=j))
    assert list(ends) == ["gapless", "gapped", "spiral"]
    assert [place for place, _ in boundaries] == pytest.approx([0.66, 0.74])
    assert all(5e-5 < error < 3e-4 for _, error in boundaries)


def test_each_estimate_gets_its_own_search_noise():
    measured = analysis.pair("energy", [[-0.5, -0.4]], [[1e-4, 0.0]], ["size", "estimate"])
    widened = notebook.with_search_noise(measured.assign_coords(estimate=["FN", "VMC"]))
    assert widened.energy_error.values[0] == pytest.approx([2**0.5 * 1e-4, 2e-4])
    assert (widened.energy == measured.energy).all()


def test_sizes_that_disagree_decide_nothing():
    def call(*leads):
        return notebook.closest_call(
            xr.Dataset({"energy": ("size", [*leads]), "energy_error": ("size", [1, 1, 1])})
        )

    assert call(9, 4, 20) == (4, 1)
    value, error = call(9, -6, 20)
    assert abs(value) < error
