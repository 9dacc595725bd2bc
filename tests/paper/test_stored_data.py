"""The committed results must stay what today's code would give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paperlib
from paperlib.paper import files
from paperlib.paper.notebook import verdicts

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
    assert sum(path.stat().st_size for path in DATA.rglob("*.*")) < 60e6
