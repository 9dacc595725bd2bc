"""States from outside the package, which use nothing but the documented contract."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from cases import assert_within
from scipy.optimize import minimize_scalar

from paperlib import Ansatz, Heisenberg, Lattice, Term, exact_gfmc, exact_vmc, optimize, run_gfmc, run_vmc

LATTICE = Lattice.triangular(4, 4)
MODEL = Heisenberg(LATTICE, 0.6)


def documented_state():
    """The example of `docs/howto/state.md`: a real state in which each spin has its own row."""
    page = (Path(__file__).parents[2] / "docs" / "howto" / "state.md").read_text(encoding="utf-8")
    namespace = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], namespace)
    return namespace["Stripes"](LATTICE, field=0.2, across=0.9)


@dataclass(frozen=True)
class Chiral(Ansatz):
    """Pairing whose phase turns with the bond: a complex state in which an up spin has two rows."""

    lattice: Lattice
    hopping: float = 1.0
    along: float = 1.5
    across: float = 0.3

    paired = True
    scalar_parameters = ("hopping", "along", "across")
    unit_parameters = ("hopping",)

    def terms(self):
        def pair(vector, angle):
            return Term(0, vector, np.array([[0, np.exp(1j * angle)], [np.exp(-1j * angle), 0]]))

        return {
            "hopping": [Term(0, (1, 0), np.diag([1.0, -1.0]))],
            "along": [pair((1, 0), 0)],
            "across": [pair((0, 1), 0.4), pair((-1, 1), -0.4)],
        }


@pytest.mark.parametrize(
    ("build", "free"), [(documented_state, "across"), (lambda: Chiral(LATTICE), "across")]
)
def test_a_new_state_runs_through_every_method(build, free, tmp_path):
    start = build()
    fit = optimize(MODEL, start, 150, 1000, free=free, step=0.1, chains=2, seed=1, store=tmp_path)
    optimum = minimize_scalar(
        lambda value: float(exact_vmc(MODEL, start.with_parameters({free: value})).energy),
        bounds=(0.05, 1.5),
        options={"xatol": 1e-3},
    )
    assert abs(optimum.x - start.parameters[free]) > 0.2
    assert_within(fit, "parameters", optimum.x, error_below=0.01)

    best = start.with_parameters(fit)
    vmc, exact = run_vmc(MODEL, best, 50_000, measure="spin", seed=2), exact_vmc(MODEL, best)
    for name, limit in (("energy", 3e-4), ("k_inverse", 5e-3), ("spin_correlation", 2e-3)):
        assert_within(vmc, name, exact[name].values, error_below=limit)
    fn = run_gfmc(MODEL, best, 1.0, 300, 200, seed=3)
    assert_within(fn, "energy", float(exact_gfmc(MODEL, best, 1.0).energy), error_below=3e-4)


def test_editing_a_class_does_not_load_its_old_runs(tmp_path):
    def with_hopping(sign):
        @dataclass(frozen=True)
        class Mine(Chiral):
            def terms(self):
                return super().terms() | {"hopping": [Term(0, (1, 0), sign * np.diag([1.0, -1.0]))]}

        return Mine(LATTICE)

    for sign in (1, 2, 1):
        run_vmc(MODEL, with_hopping(sign), 2000, store=tmp_path)
    assert len(list(tmp_path.glob("*.nc"))) == 2


@dataclass(frozen=True)
class LacksTerms(Chiral):
    scalar_parameters = ("hopping", "along")


@dataclass(frozen=True)
class Mutable(Chiral):
    notes: list = field(default_factory=list)


@dataclass(frozen=True)
class LeavesItsCell(Chiral):
    def terms(self):
        return super().terms() | {"hopping": [Term(1, (1, 0), np.eye(2))]}


@pytest.mark.parametrize(
    ("kind", "message"),
    [(LacksTerms, "differ in .'across'."), (Mutable, "can change"), (LeavesItsCell, "does not fit its cell")],
)
def test_a_broken_contract_is_named(kind, message):
    with pytest.raises(ValueError, match=message):
        run_vmc(MODEL, kind(LATTICE))
