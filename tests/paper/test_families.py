import pytest

from paperlib import Heisenberg, Lattice, exact_vmc
from paperlib.paper import families


@pytest.mark.parametrize(("reach", "classes"), [(3, 11), (4, 18)])
def test_a_longer_jastrow_range_starts_from_the_same_state(reach, classes):
    model = Heisenberg(Lattice.triangular(4, 4), 1.0)
    state = families.starting_state("isotropic", model).with_parameters({"jastrow(-2,3)": 0.1})
    longer = families.with_jastrow_range(state, reach)
    assert len(longer.jastrow) == classes
    assert float(exact_vmc(model, longer).energy) == pytest.approx(float(exact_vmc(model, state).energy))
