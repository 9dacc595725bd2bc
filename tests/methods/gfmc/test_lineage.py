"""Forward walking without the luck of the comb."""

import numpy as np
import pytest
from cases import CASES, KNOWN, assert_within
from hypothesis import given
from hypothesis import strategies as st

from paperlib import Lattice, combine, run_gfmc
from paperlib.methods.gfmc.population import choose_parents
from paperlib.methods.gfmc.swarm import _batches
from paperlib.methods.gfmc.tally import Lineage


@given(st.lists(st.floats(0.01, 10), min_size=2, max_size=12), st.floats(0, 0.999))
def test_without_luck_an_ancestor_counts_by_its_weight_whatever_the_comb_does(weights, offset):
    weights, lattice, ones = np.array(weights), Lattice.triangular(4, 2), np.ones(len(weights))
    spins = np.random.default_rng(len(weights)).choice(np.int8([-1, 1]), (len(weights), lattice.sites))
    lineage = Lineage(lattice, ("spin",), *Lineage.empty(lattice, 2, len(weights)), np.empty(0))
    lineage.record(0, spins)
    due = lineage.sums("spin", 0, np.array([0]), weights / weights.mean())
    parents = choose_parents(weights, offset)
    lineage.branch(parents, weights)
    lineage.record(1, spins[parents])
    lag = np.array([1])
    assert lineage.sums("spin", 1, lag, ones) - lineage.lucky_sums("spin", 1, lag) == pytest.approx(
        due, abs=1e-4
    )


def test_correlations_are_less_noisy_than_the_plain_ones_and_both_are_right():
    runs = [run_gfmc(*CASES["A"], 1.0, 200, 300, measure="dimer", forward_time=6, seed=n) for n in (1, 2)]
    result = combine(runs)
    for name in ("spin_correlation", "plain_spin_correlation"):
        assert_within(result, name, KNOWN["bond_fn"]["A"], error_below=5e-4, r1=1, r2=0)
    for name in ("structure_factor", "dimer_correlation"):
        assert result[f"{name}_error"].mean() < 0.9 * result[f"plain_{name}_error"].mean()
        assert result[f"plain_{name}"].values == pytest.approx(
            (runs[0][f"plain_{name}"] + runs[1][f"plain_{name}"]).values / 2, abs=1e-6
        )


@pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")  # the population is tiny on purpose
def test_taking_out_the_luck_adds_no_bias_to_a_tiny_population():
    result = run_gfmc(*CASES["B"], 1.0, 8, 4000, measure="spin", forward_time=4, seed=5)
    blocks = (result.structure_factor_blocks - result.plain_structure_factor_blocks).values
    error = blocks.std(0, ddof=1) / np.sqrt(len(blocks))
    assert 1e-4 < error.max() < 5e-3
    assert np.all(np.abs(blocks.mean(0)) < 4.5 * error + 1e-6)


@given(st.integers(0, 300), st.integers(1, 8), st.integers(1, 40))
def test_batches_hold_every_walker_once(walkers, threads, fewest):
    batches = list(_batches(np.arange(walkers), threads, fewest))
    assert np.concatenate(batches).tolist() == list(range(walkers))
    assert min(map(len, batches)) >= min(fewest, walkers)
