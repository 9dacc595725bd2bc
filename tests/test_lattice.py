import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from paperlib import Lattice
from paperlib.lattice import PRIMITIVE

images = Lattice.triangular(4, 4).images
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


def test_a_path_holds_the_momenta_on_its_lines():
    along_x = [(0, 0), (2 * np.pi, 0)]
    assert Lattice.triangular(18, 18).path(along_x) == [(2 * n, n) for n in range(10)]
    assert Lattice.triangular(18, 18).path([(4.19, 0), (0, 0)]) == [(2 * n, n) for n in range(6, -1, -1)]
    assert Lattice.chain(4).path(along_x) == [(n, 0) for n in range(5)]
    triangle = [(0, 0), (np.pi, 0), (np.pi, np.pi), (0, 0)]
    assert Lattice.square(4, 4).path(triangle) == [(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 1), (0, 0)]


@pytest.mark.parametrize("lattice", [Lattice.triangular(10, 6), Lattice.square(8, 12)], ids=str)
def test_a_path_between_the_momenta_takes_the_nearest(lattice):
    for start, end in np.random.default_rng(1).uniform(-6, 6, (30, 2, 2)):
        n = np.array(lattice.path([start, end]))
        step, along = np.linalg.norm(lattice.wavevectors(np.eye(2)), axis=1).max(), end - start
        k = lattice.wavevectors(n) - start
        assert abs(k @ (along[1], -along[0])).max() <= step * np.linalg.norm(along)
        assert np.all(np.diff(k @ along) > -step * np.linalg.norm(along))


@pytest.mark.parametrize("corners", [[(0, 0)], [0, 1], [(0, 0), (1,)], [(0, 0), (np.nan, 0)], "GK", None])
def test_a_path_needs_corners(corners):
    with pytest.raises(ValueError, match="corners="):
        Lattice.triangular(6, 6).path(corners)
