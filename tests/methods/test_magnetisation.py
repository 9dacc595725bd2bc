from dataclasses import replace

import numpy as np
import pytest
from cases import FOUR, A, assert_within, cone

import paperlib
from paperlib import Heisenberg, Lattice, SimulationWarning, exact_vmc, ground_state, magnetisation, run_vmc


def exact_curve(model):
    return magnetisation(ground_state(model, sz=sz) for sz in range(model.lattice.sites // 2 + 1))


def test_a_ring_saturates_at_j_times_one_plus_xxz():
    curve = exact_curve(Heisenberg(Lattice.chain(10), xxz=0.6))
    np.testing.assert_allclose(curve.magnetisation, [0.2, 0.4, 0.6, 0.8, 1])
    assert float(curve.field[-1]) == pytest.approx(1.6)
    assert not curve.field_error.any()


def test_each_step_leads_to_the_lowest_sector_and_others_are_jumped_over():
    """A frustrated ferromagnetic ring binds its magnons in pairs, so its magnetisation jumps."""
    model = Heisenberg(Lattice.chain(12), exchange={(1, 0): -1.0, (2, 0): 0.6})
    curve = exact_curve(model)
    assert curve.sizes["magnetisation"] < 6
    for field, reached in zip(curve.field.values, curve.magnetisation.values, strict=True):
        below, above = (
            (12 * curve.sector_energy - h * curve.sz).idxmin() / 6 for h in (field - 1e-6, field + 1e-6)
        )
        assert below < above == pytest.approx(reached)


def test_monte_carlo_gives_the_curve_of_its_states_in_any_order():
    cases = [cone(FOUR, np.pi / 2, sz) for sz in (8, 0, -4, 2, 6)]
    curve = magnetisation([run_vmc(*case, 10_000, seed=n) for n, case in enumerate(cases)])
    exact = magnetisation([exact_vmc(*case) for case in cases])
    assert_within(curve, "field", exact.field.values, error_below=0.01)
    assert "2Sᶻ/L = 0.25" in paperlib.summary(curve)


def test_it_warns_of_mixed_methods_and_repeats_the_warnings_of_its_runs():
    with pytest.warns(SimulationWarning, match="ground_state and vmc"):
        magnetisation([exact_vmc(*A), ground_state(A[0], sz=1)])
    assert not magnetisation([exact_vmc(*A), ground_state(A[0], sz=8)]).warnings
    with pytest.warns(SimulationWarning):
        short = run_vmc(*A, 12)
    with pytest.warns(SimulationWarning, match="too short"):
        magnetisation([short, exact_vmc(A[0], replace(A[1], sz=1))])


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        (lambda: ground_state(A[0]), "list of two or more"),
        (lambda: [ground_state(A[0], sz=7), 1.0], "Item 1 is no whole result"),
        (lambda: [ground_state(A[0], sz=sz) for sz in (7, -7)], r"both have \|sz\| = 7"),
        (lambda: [ground_state(A[0], sz=7), ground_state(Heisenberg(FOUR, 1), sz=8)], "different models"),
    ],
)
def test_mistakes(runs, message):
    with pytest.raises(ValueError, match=message):
        magnetisation(runs())


@pytest.mark.parametrize(("xxz", "j2", "first"), [(1.5, 0, 1), (1.2, 0.1, 1), (0.5, 0, 0.2)])
def test_a_ferromagnet_needs_no_field(xxz, j2, first):
    model = Heisenberg(Lattice.chain(10), exchange={(1, 0): -1, (2, 0): j2}, xxz=xxz)
    curve = magnetisation([ground_state(model, sz=sz) for sz in range(6)])
    assert curve.magnetisation[0] == first
    assert (curve.field[0] == 0) == (first == 1)
    assert (curve.field >= 0).all()
