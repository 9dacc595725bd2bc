"""The states of the fair contest, and how its winner is read off."""

from dataclasses import replace

import numpy as np
import pytest
from notebook_code import defined_in

from paperlib import Heisenberg, Lattice, exact_vmc, run_vmc
from paperlib.paper import analysis, families
from paperlib.states.jastrow import every_distance

notebook = defined_in("beyond7")
SMALL = Heisenberg(Lattice.triangular(4, 4), 0.7)


def first_start(kind):
    return notebook.paired(SMALL.lattice, 0.7, kind)


def mirrored(state):
    return replace(state, odd_pairing=dict.fromkeys(state.odd_pairing, 0.0))


def test_every_start_has_the_same_jastrow_terms():
    pitch = np.radians(101.25)
    plain, twisted = Lattice.triangular(30, 10), Lattice.triangular(30, 10, twist=(60 * pitch, 10 * pitch))
    starts = [notebook.paired(plain, 0.7, kind) for kind in ("gapless", "gapped", "collinear")]
    for start in (*starts, notebook.spiral(twisted, 0.7, pitch)):
        assert set(start.jastrow) == set(every_distance(plain))


def test_a_start_has_the_same_bits_on_every_processor():
    # The stored runs began here. OpenBLAS's norm for AVX-512 gives a last digit of 7 for the first term.
    start = notebook.spiral(Lattice.triangular(14, 14), 0.7, 4 * np.pi / 7)
    assert (start.jastrow[2, 5], start.jastrow[3, 5]) == (-0.06405126152203486, -0.05714285714285715)


@pytest.mark.parametrize(("kind", "liquid"), [("gapped", "gapped"), ("collinear", "gapless")])
def test_without_its_new_freedom_a_contestant_is_the_papers_liquid(kind, liquid):
    state = mirrored(first_start(kind))
    state = replace(state, field=0.0) if kind == "collinear" else state
    paper = exact_vmc(SMALL, families.starting_state(liquid, SMALL))
    assert exact_vmc(SMALL, state).energy == pytest.approx(float(paper.energy), abs=1e-10)


def test_odd_pairing_is_a_broken_mirror():
    state = mirrored(first_start("gapped")).with_parameters({"odd_pairing(0,1)": 0.3})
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


def test_forms_that_disagree_decide_nothing():
    def call(*limits):
        return notebook.closest_call([analysis.pair("limit", limit, 1) for limit in limits])

    assert call(9, 4) == (4, 1)
    assert call(-9, -20) == (-9, 1)
    value, error = call(9, -6)
    assert abs(value) < error
