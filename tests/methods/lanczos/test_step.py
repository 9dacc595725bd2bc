import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import STATES, assert_within, ring, same_bits
from drawn import draw_widely, rescaled
from lanczos_sums import exact_step, z_scores

from paperlib import Heisenberg, Lattice, ProjectedBCS, SimulationWarning, load_run, run_lanczos
from paperlib.paper.families import rvb_state

POOR = ["xxz and dm at sz = 2", "Y state"]  # their large variance needs a longer run


@pytest.mark.parametrize("name", STATES)
def test_every_state_meets_its_exact_sum(name):
    run = run_lanczos(*STATES[name], 500_000 if name in POOR else 60_000, seed=1)
    sums = dict(exact_step(*STATES[name]))
    if sums["variance"] > sums["start_variance"]:  # a state near an excited level
        assert run.extrapolated_energy_error == np.inf
        del sums["extrapolated_energy"]
    for quantity, exact in sums.items():
        assert_within(run, quantity, exact, error_below=(0.003 if "energy" in quantity else 0.3) * abs(exact))


@pytest.mark.parametrize("seed", [20_054, 20_055])
def test_the_weight_on_exact_nodes_is_sampled(seed):
    model, state, scale, _ = draw_widely(seed)
    case = rescaled(model, 1 / scale), state
    run = run_lanczos(*case, 200_000, seed=1)
    for quantity in ("energy", "start_variance", "variance"):
        exact = exact_step(*case)[quantity]
        assert_within(run, quantity, exact, error_below=0.03 * abs(exact))


def test_a_large_ring_takes_detours_in_single_precision():
    """Hψ of nearly separate dimers lies on configurations that a walk never visits."""
    model = Heisenberg(Lattice.chain(40))
    run = run_lanczos(model, ProjectedBCS(model.lattice, pairing={(1, 0): 1.0}, mu=-1e3), 20_000)
    assert_within(run, "start_variance", 3 / 32, error_below=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ring with j2", "triangular with j2"])
def test_the_errors_are_calibrated(name):
    z = [scores for seed in range(40) if (scores := z_scores(*STATES[name], 8000, seed))]
    assert len(z) >= 36
    assert np.all(np.abs(np.sqrt(np.mean(np.square(z), axis=0)) - 1) < 0.4)


def test_the_flux_state_meets_iqbal_and_co_workers():
    """arXiv:1601.06018, on 6×6 at J2 = 1/8."""
    model = Heisenberg(Lattice.triangular(6, 6), 1.0, j2=0.125)
    run = run_lanczos(model, rvb_state(model.lattice, 0.0), 20_000, seed=1)
    assert_within(run, "energy", -0.510344, error_below=2e-4)


def test_an_eigenstate_stays_as_it_is():
    model = Heisenberg(Lattice.chain(12), j2=0.5)
    run = run_lanczos(model, ProjectedBCS(model.lattice, pairing={(1, 0): 1.0}, mu=-1e5), 2000)
    for name in ("start_energy", "energy", "extrapolated_energy"):
        assert_within(run, name, -3 / 8, error_below=1e-6)


@pytest.mark.parametrize("sweeps", [1, 12])
def test_a_short_run_warns(sweeps):
    with pytest.warns(SimulationWarning, match="too short"):
        run_lanczos(*ring(10), sweeps)


def test_stored_extended_and_shared_runs_have_the_same_bits(tmp_path):
    case = STATES["ring with j2"]
    whole = run_lanczos(*case, 20_000, chains=2, workers=1)
    run_lanczos(*case, 10_000, chains=2, store=tmp_path)
    (first,) = tmp_path.glob("*.nc")
    assert same_bits(run_lanczos(*case, 20_000, chains=2, store=tmp_path), whole)
    (second,) = set(tmp_path.glob("*.nc")) - {first}
    assert same_bits(load_run(second), whole)
    with ThreadPoolExecutor(2) as executor:
        assert same_bits(run_lanczos(*case, 20_000, chains=2, executor=executor), whole)


def test_refusals():
    model, state = ring(10)
    mistakes = {
        "sweeps=0": lambda: run_lanczos(model, state, 0),
        "a model and then a state": lambda: run_lanczos(state, model),
        "years of CPU time": lambda: run_lanczos(model, state, 10**15),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(ValueError, match=message):
            mistake()


def test_an_excited_eigenstate_with_tiny_flaws():
    model, state, scale, _ = draw_widely(30_124)
    case = rescaled(model, 1 / scale), state
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        run = run_lanczos(*case, 96_000, seed=30_124)
    for quantity in ("energy", "variance"):
        assert abs(run[quantity] - exact_step(*case)[quantity]) < 4 * run[f"{quantity}_error"]
