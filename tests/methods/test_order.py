"""The ordered moment at a stated momentum."""

import numpy as np
import pytest
from cases import spiral

from paperlib import Heisenberg, Lattice, Spiral, exact_vmc, ordered_moment, run_gfmc, run_vmc
from paperlib.paper import analysis


def classical(lattice, pitch):
    state = Spiral(lattice, pitch, field=1e3)
    return run_vmc(Heisenberg(lattice, 1.0), state, 2000, measure="transverse")


@pytest.mark.parametrize("pitch", [1.85, 2.3, -0.7])
def test_a_twisted_cluster_has_the_momenta_of_its_spins(pitch):
    run = classical(Lattice.triangular(6, 6, twist=(12 * pitch, 6 * pitch)), pitch)
    for sense in (1, -1):
        assert float(ordered_moment(run, (2 * sense * pitch, 0)).moment) == pytest.approx(0.52, abs=0.01)
    peaks = run.transverse_structure_factor.values > 1
    assert peaks.sum() == 2
    np.testing.assert_allclose(np.cos(run.transverse_kx.values[peaks]), np.cos(2 * pitch), atol=1e-9)
    with pytest.raises(ValueError, match="The nearest is"):
        ordered_moment(run, (4 * np.pi / 3, 0))


def test_a_higher_peak_elsewhere_is_not_the_states_order():
    model = Heisenberg(Lattice.triangular(6, 6), 1.0, j2=0.125)
    state = Spiral(model.lattice, np.pi, field=0.02)
    run = run_vmc(model, state, 4000, measure="transverse")
    own, corner = analysis.in_plane_order(run), ordered_moment(run, (4 * np.pi / 3, 0))
    assert (own.kx, own.ky) == pytest.approx((2 * np.pi, 0), abs=1e-9)
    assert own.order == ordered_moment(run, (0, 2 * np.pi / np.sqrt(3))).order < corner.order / 2


def test_a_mixed_estimate_is_corrected_and_says_by_how_much():
    case = spiral(np.pi)
    vmc, fn = run_vmc(*case, measure="transverse"), run_gfmc(*case, walkers=200, measure="transverse")
    own, corrected = ordered_moment(vmc, (np.pi, 0)), ordered_moment(fn, (np.pi, 0), vmc=vmc)
    assert abs(own.order - ordered_moment(exact_vmc(*case), (np.pi, 0)).order) < 4 * own.order_error
    assert corrected.order_error > abs(corrected.order - own.order) / 2 > 0
    with pytest.raises(ValueError, match="needs vmc="):
        ordered_moment(fn, (np.pi, 0))
    with pytest.raises(ValueError, match="on the run's model and state"):
        ordered_moment(fn, (np.pi, 0), vmc=exact_vmc(*spiral(np.pi, field=0.7)))
