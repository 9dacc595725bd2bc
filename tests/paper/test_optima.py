import json
from dataclasses import replace

import pytest
from cases import assert_within

from paperlib import Heisenberg, Lattice, Spiral, bcs_gap, optimize, run_vmc
from paperlib.paper import families, files, optimized_state, verdicts


def test_the_catalogue_is_that_of_the_committed_notebooks():
    committed = (files.ROOT / "data" / "states.json").read_text(encoding="utf-8")
    assert families.catalogue(verdicts.finished_items(files.ROOT).values(), committed) == committed


def test_table_ones_state_has_table_ones_energy():
    state = optimized_state("gapless", 0.33, 18)
    run = run_vmc(Heisenberg(state.lattice, 0.33), state, 1500, chains=2, seed=1)
    assert_within(run, "energy", files.published()["value"]["table1.e_vmc.0.33"], error_below=1e-4)


def test_every_kind_is_there():
    assert optimized_state("gapless", 0.33, 42).lattice.l1 == 42  # which no notebook optimises
    assert optimized_state("ring", None, 22).lattice == Lattice.chain(22)
    assert optimized_state("gapped", 0.1 * 7, 30).cell == "2x1"
    assert any(optimized_state("isotropic", 1, 12).jastrow.values())
    spiral = optimized_state("spiral", 1, 18)
    assert isinstance(spiral, Spiral)
    assert "θ = 120°" in families.state_text(spiral)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gaples", 0.33, 18), "Did you mean 'gapless'"),
        (("gapless", 0.35, 18), r"size=18 at j_prime=0\.1, 0\.2, 0\.33"),
        (("gapless", 18, 0.33), "size=0.33"),
    ],
)
def test_a_refusal_says_what_there_is(arguments, message):
    with pytest.raises(ValueError, match=message):
        optimized_state(*arguments)


def test_every_gapped_state_of_the_catalogue_has_a_gap():
    entries = json.loads((files.ROOT / "data" / "states.json").read_text(encoding="utf-8"))
    states = [optimized_state("gapped", e["j_prime"], e["size"]) for e in entries if e["kind"] == "gapped"]
    assert {state.lattice.l1 for state in states} >= {6, 10, 12, 18, 30}
    for state in states:
        assert bcs_gap(state).gap > 0.002
        assert abs(state.pairing[2, 1]) < 0.3


@pytest.mark.parametrize(("size", "j_prime"), [(6, 0.5), (10, 0.6), (10, 0.7)])
def test_the_gapped_liquid_stays_gapped_where_a_valley_leads_away(size, j_prime):
    model = Heisenberg(Lattice.triangular(size, size), j_prime)
    start = families.starting_state("gapped", model)
    assert abs(start.with_parameters(optimize(model, start)).pairing[2, 1]) > 0.3
    fit = families.optimize_in_kind(model, start)
    best = start.with_parameters(fit)
    assert bcs_gap(best).gap > 0.002
    assert best.pairing[2, 1] == start.pairing[2, 1]
    assert best.pairing[0, 1] != start.pairing[0, 1]


def test_one_flipped_spin_in_each_chain_costs_energy_on_10_by_10():
    ground = optimized_state("gapless", 0.33, 10)
    model = Heisenberg(ground.lattice, 0.33)
    start = replace(ground, sz=10, boundary=("antiperiodic", "antiperiodic"))
    fit = optimize(model, start, seed=14408)
    assert run_vmc(model, ground, 2000).energy + 0.02 < fit.energy < -0.4035  # its start
