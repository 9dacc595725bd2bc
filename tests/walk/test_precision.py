import numpy as np
import pytest
from cases import assert_within, gapped
from drawn import draw

from paperlib import SimulationWarning, exact_gfmc, run_gfmc, run_vmc
from paperlib.kernels import project
from paperlib.walk.guide import build_guide
from paperlib.walk.walkers import starting_walker

MODEL, STATE, EXACT = draw(199)  # its amplitudes span ten decades, around exact nodes


def test_a_spoiled_segment_is_repeated_in_double_precision():
    assert run_vmc(*gapped(4)).precision == run_gfmc(*gapped(4), 1.0, 100).precision == "float32"
    vmc, fn = run_vmc(MODEL, STATE, seed=1), run_gfmc(MODEL, STATE, 1.0, 300, 200, seed=1)
    assert vmc.precision == fn.precision == "float64"
    assert_within(vmc, "energy", float(EXACT.energy), error_below=2e-4)
    assert_within(fn, "energy", float(exact_gfmc(MODEL, STATE, 1.0).energy), error_below=1e-3)


@pytest.mark.filterwarnings("ignore:.*too short")
def test_single_precision_on_request_warns_of_it():
    with pytest.warns(SimulationWarning, match="Rounding spoiled.*float64"):
        assert run_vmc(MODEL, STATE, precision="float32").precision == "float32"


@pytest.mark.parametrize(("damage", "spoiled"), [(0, 0), (0.01, 0), (1, 1)])
def test_the_check_sees_a_damaged_table(damage, spoiled):
    model, state = gapped(6)
    guide, outcome = build_guide(model, state, False), project.Outcome.empty(1)
    walker = starting_walker(model.lattice, guide, np.random.default_rng(3))
    walker.table[0] += damage * np.random.default_rng(4).normal(size=(36, 36))
    project.propagate(guide, walker, 1.0, 0.0, 0.0, 0.0, np.zeros(1, np.uint64), outcome, np.arange(1))
    assert walker.drift[0] == pytest.approx(damage, rel=0.7, abs=1e-5)
    assert (outcome.has_drifted[0], walker.spoiled[0]) == (damage > 0, spoiled)
