import pytest
from cases import assert_within

from paperlib import Heisenberg, Lattice, Spiral, run_vmc
from paperlib.paper import families, files, optimized_state, verdicts


def test_the_catalogue_is_that_of_the_committed_notebooks():
    committed = (files.ROOT / "data" / "states.json").read_text(encoding="utf-8")
    assert families.catalogue(verdicts.finished_items(files.ROOT).values(), committed) == committed


def test_table_ones_state_has_table_ones_energy():
    state = optimized_state("gapless", 0.33, 18)
    run = run_vmc(Heisenberg(state.lattice, 0.33), state, 1500, chains=2, seed=1)
    assert_within(run, "energy", files.published()["value"]["table1.e_vmc.0.33"], error_below=1e-4)


def test_every_kind_is_there():
    assert optimized_state("gapless", 0.33, 42).lattice.l1 == 42  # which no notebook optimises
    assert optimized_state("ring", None, 22).lattice == Lattice.chain(22)
    assert optimized_state("gapped", 0.1 * 7, 30).cell == "2x1"
    assert any(optimized_state("isotropic", 1, 12).jastrow.values())
    spiral = optimized_state("spiral", 1, 18)
    assert isinstance(spiral, Spiral)
    assert "θ = 120°" in families.state_text(spiral)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gaples", 0.33, 18), "Did you mean 'gapless'"),
        (("gapless", 0.35, 18), r"size=18 at j_prime=0\.1, 0\.2, 0\.33"),
        (("gapless", 18, 0.33), "size=0.33"),
    ],
)
def test_a_refusal_says_what_there_is(arguments, message):
    with pytest.raises(ValueError, match=message):
        optimized_state(*arguments)
