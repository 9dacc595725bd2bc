import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from paperlib import Lattice
from paperlib.lattice import PRIMITIVE, images

sides = st.integers(3, 9)
vectors = st.tuples(st.integers(-5, 5), st.integers(-5, 5)).filter(any)


@given(sides, sides)
def test_every_site_has_six_different_neighbours(l1, l2):
    bonds = Lattice.triangular(l1, l2).bonds.reshape(-1, 2)
    assert len({frozenset(bond) for bond in bonds}) == 3 * l1 * l2
    assert set(np.bincount(bonds.ravel())) == {6}


@given(sides, sides)
def test_momenta_are_periodic_on_the_cluster(l1, l2):
    phases = Lattice.triangular(l1, l2).momenta @ (PRIMITIVE * [[l1], [l2]]).T
    np.testing.assert_allclose(np.exp(1j * phases), 1, atol=1e-12)


@given(vectors)
def test_images_are_the_mirror_images_of_a_vector(vector):
    found = np.array(images(vector)) @ PRIMITIVE
    np.testing.assert_allclose(
        np.abs(found), np.abs(np.tile(vector @ PRIMITIVE, (len(found), 1))), atol=1e-12
    )
    assert len(found) == (2 if np.all(np.abs(found) > 1e-9) else 1)
    assert all(images(image) == images(vector) for image in images(vector))
