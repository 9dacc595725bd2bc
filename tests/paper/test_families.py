from decimal import Decimal, localcontext

import numpy as np
import pytest
from notebook_code import defined_in

from paperlib import Heisenberg, Lattice, exact_vmc
from paperlib.paper import families


@pytest.mark.parametrize(("reach", "classes"), [(3, 11), (4, 18)])
def test_a_longer_jastrow_range_starts_from_the_same_state(reach, classes):
    model = Heisenberg(Lattice.triangular(4, 4), 1.0)
    state = families.starting_state("isotropic", model).with_parameters({"jastrow(-2,3)": 0.1})
    longer = defined_in("table2").with_jastrow_range(state, reach)
    assert len(longer.jastrow) == classes
    assert float(exact_vmc(model, longer).energy) == pytest.approx(float(exact_vmc(model, state).energy))


def test_a_spirals_start_is_rounded_exactly():
    """A library's power may be off by its last bit, and would then miss the stored runs."""
    for j_prime in np.random.default_rng(0).uniform(0.4, 1, 3000).tolist():
        state = families.spiral_state(Heisenberg(Lattice.triangular(2, 2), j_prime), 1)
        with localcontext(prec=60):
            assert state.hopping[1, 0] == float(1 / Decimal(j_prime) ** 2)
