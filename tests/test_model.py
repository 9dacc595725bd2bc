"""Other lattices and couplings, against values from elsewhere. The methods meet them in `cases.STATES`."""

import numpy as np
import pytest
from cases import FOUR, STATES, A, assert_within

from paperlib import Heisenberg, Lattice, ProjectedBCS, bcs_gap, exact_vmc, ground_state, run_gfmc, run_vmc
from paperlib.exact.diagonalisation import symmetries
from paperlib.paper.families import rvb_state

SQUARE = Lattice.square(4, 4)


@pytest.mark.parametrize(("j2", "energy"), [(0, -0.70178020), (0.5, -0.52862021)])
def test_square_ground_states_match_varbench(j2, energy):
    found = ground_state(Heisenberg(SQUARE, j2=j2))
    assert float(found.energy) == pytest.approx(energy, abs=1e-8)
    np.testing.assert_allclose([found.kx[2, 1], found.ky[2, 1]], [np.pi, np.pi / 2])


def test_the_majumdar_ghosh_ring():
    model = Heisenberg(Lattice.chain(12), j2=0.5)
    assert float(ground_state(model).energy) == pytest.approx(-3 / 8)
    dimers = ProjectedBCS(model.lattice, pairing={(1, 0): 1.0}, mu=-1e3)
    for run in (run_vmc(model, dimers), run_gfmc(model, dimers, 1.0, 50)):
        assert float(run.energy) == pytest.approx(-3 / 8, abs=1e-5)


def test_the_flux_state_meets_iqbal_and_co_workers():
    """arXiv:1601.06018, on 6×6 at J2 = 1/8."""
    model = Heisenberg(Lattice.triangular(6, 6), 1.0, j2=0.125)
    assert_within(
        run_vmc(model, rvb_state(model.lattice, 0.0), 100_000, seed=1), "energy", -0.501788, error_below=1e-4
    )


def test_exchange_can_spell_out_the_papers_model():
    spelt = Heisenberg(FOUR, exchange={(1, 0): 1.0, (0, -1): 0.5, (1, -1): 0.5})
    assert run_vmc(spelt, A[1]).energy == run_vmc(*A).energy


def test_vmc_takes_a_ferromagnetic_bond():
    model, state = Heisenberg(SQUARE, j2=-0.4), STATES["square with j2"][1]
    assert_within(
        run_vmc(model, state, 40_000), "energy", float(exact_vmc(model, state).energy), error_below=5e-4
    )


@pytest.mark.parametrize(
    ("model", "order"),
    [
        (Heisenberg(FOUR, 1.0, j2=0.1), 12),
        (Heisenberg(FOUR, 0.5), 4),
        (Heisenberg(SQUARE, j2=0.5), 8),
        (Heisenberg(SQUARE, 0.5), 4),
        (Heisenberg(SQUARE, exchange={(1, 0): 1, (0, 1): 0.5, (1, 1): 0.2}), 2),
    ],
)
def test_point_groups(model, order):
    assert len(symmetries(model)) == 16 * order


def test_the_square_lattice_has_its_own_mirror_and_nodes():
    assert SQUARE.images((2, 1)) == ((2, 1), (-2, 1))
    d_wave = ProjectedBCS(SQUARE, {(1, 0): 1, (0, 1): 1}, {(1, 0): 1, (0, 1): -1})
    np.testing.assert_allclose(np.abs(bcs_gap(d_wave).nodes), np.full((4, 2), np.pi / 2), atol=1e-6)


def test_the_exchange_by_displacement():
    exchange = Heisenberg(Lattice.triangular(4, 3), 0.5).by_displacement
    assert exchange.tolist() == [[0, 0.5, 0.5], [1, 0, 0.5], [0, 0, 0], [1, 0.5, 0]]
