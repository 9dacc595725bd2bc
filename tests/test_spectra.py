import numpy as np
import pytest

from paperlib import Heisenberg, Lattice, ProjectedBCS, bcs_gap, bcs_spectrum, spin_waves
from paperlib.lattice import RECIPROCAL
from paperlib.paper.families import rvb_state, starting_state
from paperlib.spectra import classical_wavevector, magnon_energy

LATTICE = Lattice.triangular(18, 18)


def test_spectrum_of_a_chain():
    k = np.stack([np.linspace(0, np.pi, 20), np.zeros(20)], 1)
    state = ProjectedBCS(Lattice.chain(10), {(1, 0): 1.0}, {(3, 0): 0.5}, 0.2)
    np.testing.assert_allclose(
        bcs_spectrum(state, k)[:, 0], np.hypot(2 * np.cos(k[:, 0]) - 0.2, np.cos(3 * k[:, 0]))
    )


@pytest.mark.parametrize(("j_prime", "percent"), [(0.7, 0.271), (0.8, 0.186)])
def test_gap_of_table_three(j_prime, percent):
    found = bcs_gap(starting_state("gapped", Heisenberg(LATTICE, j_prime)))
    assert float(100 * found.gap / (2 * found.bandwidth)) == pytest.approx(percent, abs=1e-3)
    assert found.sizes["node"] == 0


def test_dirac_nodes_of_the_2x1_cell():
    in_reciprocal_units = bcs_gap(rvb_state(LATTICE, 0.0)).nodes.values @ np.linalg.inv(RECIPROCAL)
    assert in_reciprocal_units.shape == (4, 2)
    np.testing.assert_allclose(np.abs(in_reciprocal_units % 1 - 0.5), 0.25, atol=1e-6)


def test_nodes_of_table_one_lie_on_the_fermi_lines():
    state = starting_state("gapless", Heisenberg(LATTICE, 0.33))
    nodes = bcs_gap(state).nodes.values
    assert len(nodes) >= 4
    np.testing.assert_allclose(2 * np.cos(nodes[:, 0]), state.mu, atol=1e-6)


def test_spin_waves_of_the_isotropic_lattice():
    found = spin_waves(1.0)
    assert float(found.energy) == pytest.approx(-0.5388, abs=5e-5)
    assert float(2 * found.moment) == pytest.approx(0.4774, abs=2e-4)


@pytest.mark.parametrize("j_prime", [0.175, 0.7, 1.0])
def test_magnons_are_gapless_at_the_ordering_wavevector(j_prime):
    energies = magnon_energy(j_prime, [(0, 0), (classical_wavevector(j_prime), 0), (1.5, 0)])
    assert energies[:2].max() < 1e-7 < 0.5 < energies[2]
