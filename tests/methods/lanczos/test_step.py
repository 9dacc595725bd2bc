from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import STATES, assert_within, ring, same_bits
from drawn import draw_widely
from lanczos_sums import exact_step, z_scores

from paperlib import Heisenberg, Lattice, ProjectedBCS, SimulationWarning, load_run, run_lanczos
from paperlib.analysis.blocks import noise_of
from paperlib.paper.families import rvb_state

WITH_NODES = ["oblong", "square with j2", "1x1 cell", "xxz and dm at sz = 2"]


@pytest.mark.parametrize("name", [name for name in STATES if name not in WITH_NODES])
def test_every_state_meets_its_exact_sum(name):
    run = run_lanczos(*STATES[name], 60_000, seed=1)
    sums = dict(exact_step(*STATES[name]))
    if sums["variance"] > sums["start_variance"]:  # a state near an excited level
        assert run.extrapolated_energy_error == np.inf
        del sums["extrapolated_energy"]
    for quantity, exact in sums.items():
        assert_within(run, quantity, exact, error_below=(0.003 if "energy" in quantity else 0.3) * abs(exact))


@pytest.mark.parametrize("name", WITH_NODES)
def test_nodes_that_matter_are_in_the_errors(name):
    run, sums = run_lanczos(*STATES[name], 300_000, seed=1), exact_step(*STATES[name])
    assert run.variance_error > 2 * noise_of(run, "variance")
    assert_within(run, "energy", sums["energy"], error_below=0.02)
    for quantity in ("start_variance", "variance"):
        assert_within(run, quantity, sums[quantity], error_below=sums["start_variance"])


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


def test_an_excited_eigenstate_whose_flaws_the_walk_misses_warns():
    model, state, _, _ = draw_widely(30_124)
    with pytest.warns(SimulationWarning, match="much of its variance"):
        run_lanczos(model, state, 96_000, seed=30_124)
