"""The committed results must stay what today's code would give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paperlib
from paperlib.paper import files, verdicts

pytestmark = pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
DATA = files.ROOT / "data"


def stored(item, title):
    names = xr.load_dataset(DATA / f"{item}.nc", engine="h5netcdf").runs.split()
    paths = (DATA / "runs" / f"{name}.nc" for name in names)
    return paperlib.load_run(
        next(p for p in paths if xr.load_dataset(p, engine="h5netcdf").title.startswith(title))
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("item", "title"),
    [
        ("table1", "VMC, 18×18, J' = 0.33"),
        ("table3", "VMC, 18×18, J' = 0.8"),
        ("fig14", "VMC, 12×12"),
        ("text1", "VMC, ring of 150"),
        ("table1", "FNE, 18×18, J' = 0.33"),
        ("fig16", "FN, 6×6"),
    ],
)
def test_a_short_rerun_agrees(item, title):
    old = stored(item, title)
    model, state = paperlib.inputs_of(old)
    if old.method == "vmc":
        new = paperlib.run_vmc(model, state, 2000, chains=2, seed=99)
    else:
        walkers = 10_000 // model.lattice.sites
        new = paperlib.run_gfmc(model, state, 1 / old.k_inverse, walkers, 50, warmup=10, seed=99)
    assert abs(new.energy - old.energy) < 4 * np.hypot(new.energy_error, old.energy_error) < 1.5e-3


def test_verdicts_cover_every_published_number():
    table = pd.read_csv(DATA / "verdicts.csv")
    assert table.id.is_unique
    assert set(files.published().index) - set(table.id) == {"fig08.p_s"}  # the bound of two claims
    datasets = verdicts.finished_items(files.ROOT)
    assert list(datasets) == list(files.notebooks())
    assert table.verdict.tolist() == [
        v for data in datasets.values() for v in verdicts.from_dataset(data).verdict
    ]
    readme = (files.ROOT / "README.md").read_text(encoding="utf-8")
    for line in verdicts.tallies(table):
        assert "| {} | {} |".format(*line.split(": ")) in readme


def test_data_stays_small():
    assert sum(path.stat().st_size for path in DATA.rglob("*.*")) < 47e6


def test_the_errors_of_figure_three_cover_the_bias_of_its_fit():
    run, levels = stored("fig03", "FN").isel(n2=0, n1=slice(1, 12)), paperlib.ring_levels(22)
    z = (run.excitation_energy - (levels.level - levels.ground_energy)) / run.excitation_energy_error
    assert z.size == 11
    assert abs(z).max() < 2
    assert run.excitation_energy_error[3] < 0.02


def test_the_corrected_moment_of_the_square_lattice_covers_the_known_one():
    row = pd.read_csv(DATA / "verdicts.csv", index_col="id").loc["beyond5.square.moment"]
    assert abs(row["value"] - 0.3074) < 2 * row["error"] < 0.06


def test_the_layer_saturates_where_its_best_magnon_does():
    pitch = np.radians(99.6)
    lattice = paperlib.Lattice.triangular(6, 6, twist=(12 * pitch, 6 * pitch))
    model = paperlib.Heisenberg(lattice, 0.342, dm={(0, 1): -0.0535, (-1, 1): 0.0535})
    field = paperlib.magnetisation([paperlib.ground_state(model, sz=sz) for sz in (17, 18)]).field
    assert f"{field.item() * 0.374 / (2.2 * 0.05788382):.3f}" == "8.364"
    assert "saturates at 8.364 T, and" in files.notebooks()["beyond5"].read_text(encoding="utf-8")


def test_a_stored_run_of_the_papers_own_opens_with_its_estimates():
    run = paperlib.load_run(next(files.COMMITTED_RUNS.glob("overlap-*.nc")))
    assert 0 < run.overlap.max() < 1
    assert run.overlap_error.max() < 0.01
