import contextlib
import itertools
import logging
import math
import sys
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import ladder
from IPython.core.interactiveshell import InteractiveShell

from paperlib import Heisenberg, Lattice, SimulationWarning, exact_vmc, run_gfmc
from paperlib.paper import Study, contest, families, files, liquid_tables, parameters, tables, verdicts
from paperlib.paper.report import write_report

DECLARED = 'preset = "paper"\nsize = None\nsizes = None\nj_prime = 0.33\nfresh = False\nseed = 1'


def resolve(**injected):
    namespace = {}
    cells = [
        DECLARED,
        "# Parameters\n" + "\n".join(f"{name} = {value!r}" for name, value in injected.items()),
    ]
    for cell in cells:
        exec(cell, namespace)
    parameters.refuse_misspelt(["a typo (", *cells])
    return parameters.resolve("fig08", {name: value for name, value in namespace.items() if name[0] != "_"})


def test_the_preset_fills_what_is_left_open():
    assert resolve(preset="smoke", size=10) == {
        "preset": "smoke",
        "size": 10,
        "sizes": [6, 10],
        "j_prime": 0.33,
        "fresh": False,
        "seed": 1,
    }


def test_strings_from_papermill_become_values():
    found = resolve(sizes="[4,6]", fresh="false", j_prime="1e-3")
    assert (found["sizes"], found["fresh"], found["j_prime"]) == ([4, 6], False, 1e-3)
    given = {"preset": "quick", "sizes": np.arange(6, 11, 4), "j_prime": np.float32(0.5)}
    assert parameters.resolve("fig08", given) == {"preset": "quick", "sizes": [6, 10], "j_prime": 0.5}
    given = {"preset": "quick", "couplings": "[.5, .7]", "out": 2026}
    assert parameters.resolve("table1", given) == {"preset": "quick", "couplings": [0.5, 0.7], "out": "2026"}
    assert resolve(sizes="6, 10")["sizes"] == resolve(sizes=["10", 6])["sizes"] == [6, 10]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"jprime": 0.4}, "Did you mean 'j_prime'"),
        ({"walkers": 5}, "Unknown parameter 'walkers'"),
        ({"preset": "quik"}, "Did you mean 'quick'"),
        ({"size": "big"}, "size='big'"),
        ({"sizes": []}, "is empty"),
        ({"sizes": [6]}, "fig08 extrapolates"),
        ({"sizes": [6, 9]}, "odd size"),
        ({"fresh": "maybe"}, "neither true nor false"),
    ],
)
def test_bad_parameters_are_refused(mistake, message):
    with pytest.raises(ValueError, match=message):
        resolve(**mistake)


@pytest.fixture
def study(tmp_path, monkeypatch):
    for name in ("handlers", "propagate", "level"):  # a Study takes over the log
        monkeypatch.setattr(logging.getLogger("paperlib"), name, getattr(logging.getLogger("paperlib"), name))
    return Study("table1", {"preset": "quick", "out": tmp_path})


def verdicts_of(study):
    study.finish(xr.Dataset())
    return pd.read_csv(study.out / "data" / "verdicts.csv")


@pytest.mark.parametrize(("parameter_error", "verdict"), [(0.05, "differs"), (0.3, "inconclusive")])
def test_a_rough_optimum_cannot_show_that_an_energy_differs(study, parameter_error, verdict):
    names = list(families.table_rows("gapless"))
    fit = xr.Dataset(coords={"parameter": names})
    fit["parameters"] = "parameter", np.ones(len(names))
    fit["parameters_error"] = fit.parameters * parameter_error
    vmc = xr.Dataset({"energy": -0.4488, "energy_error": 2e-5, "k_inverse": 1.0286, "k_inverse_error": 2e-4})
    runs = {"sr": fit.assign_attrs(warnings=""), "vmc": vmc.assign_attrs(warnings="")}
    liquid_tables.judge_column(study, "gapless", 0.33, runs, own=True)
    found = verdicts_of(study).set_index("id").verdict
    assert (found["table1.e_vmc.0.33"], found["table1.k_inverse.0.33"]) == (verdict, "agrees")


@pytest.mark.parametrize(
    ("value", "error", "options", "verdict"),
    [
        (-0.44933, 2e-5, {}, "agrees"),
        (-0.44940, 2e-5, {}, "differs"),
        (-0.44940, 2e-5, {"optimised": True}, "better"),
        (-0.44910, 2e-5, {"optimised": True}, "differs"),
        (-0.44940, 2e-5, {"settled": False}, "inconclusive"),
        (-0.44929, 1e-3, {}, "inconclusive"),
        (-0.44929, math.nan, {}, "inconclusive"),
        (math.nan, 1e-5, {}, "inconclusive"),
        (-0.44929, 2e-5, {"runs": [xr.Dataset(attrs={"warnings": "too short"})]}, "inconclusive"),
    ],
)
def test_comparisons(study, value, error, options, verdict):
    study.compare("table1.e_vmc.0.33", "energy", value, error, resolution=1e-4, **options)
    table = verdicts_of(study)
    assert list(table) == [
        "id",
        "quantity",
        "published",
        "published_error",
        "value",
        "error",
        "z",
        "verdict",
        "source",
        "caveat",
    ]
    assert table.loc[0, ["published", "published_error", "verdict"]].tolist() == [-0.44929, 2e-5, verdict]


def test_claims_and_settings_that_cannot_test_them(study):
    for name, value in (("yes", 0.5), ("unclear", 0.9), ("no", 1.5)):
        study.claim(name, name, value, 0.1, below=1)
    study.claim("above", "above", 1.5, 0.1, above=1)
    study.require(False, "a larger lattice")
    study.claim("small", "small", 0.5, 0.1, below=1)
    study.quote("table2.weber.energy", "theirs")
    assert verdicts_of(study).verdict.tolist() == [
        "agrees",
        "inconclusive",
        "differs",
        "agrees",
        "inconclusive",
        "quoted",
    ]


@pytest.mark.parametrize(
    ("value", "earlier", "verdict"),
    [
        (0.5, (0.4, 0.1), "agrees"),
        (1.5, (1.6, 0.1), "differs"),
        (0.5, (0.9, 0.1), "inconclusive"),
        (0.5, (1.5, 0.1), "inconclusive"),
        (0.9, (0.5, 0.1), "inconclusive"),
        (0.5, None, "inconclusive"),
    ],
)
def test_a_changed_test_counts_only_if_the_earlier_one_agrees(study, value, earlier, verdict, capsys):
    study.claim("a", "x", value, 0.1, below=1)
    study.caveat("a", "We changed it.", earlier)
    row = verdicts_of(study).iloc[0]
    assert (row.verdict, "earlier test gives" in row.caveat) == (verdict, earlier is not None)
    assert "We changed it." in capsys.readouterr().out
    assert "We changed it." in write_report(study.out).read_text(encoding="utf-8")


def test_verdicts_know_whose_statement_they_test(study):
    study.compare("table1.published.e_vmc.0.33", "", -0.449, 1e-5, like="table1.e_vmc.0.33", resolution=1)
    study.claim("table1.weak", "", 0.5, 0.1, below=1)
    study.compare("beyond.spiral.0.5", "", -0.449, 1e-5, resolution=1)
    study.claim("mine", "", 0.5, 0.1, below=1)
    sources = ["paper number", "paper claim", "other work", "self-check"]
    assert verdicts_of(study).source.tolist() == sources
    released = verdicts.finished_items(study.out)["table1"].drop_vars(["verdict_source", "verdict_caveat"])
    assert verdicts.from_dataset(released).source.tolist() == sources

    study.claim("table1.weak", "", 0.5, 0.1, below=1, source="self-check")
    assert verdicts_of(study).source[1] == "self-check"
    with pytest.raises(ValueError, match="Did you mean 'paper claim'"):
        study.claim("mine", "", 0.5, 0.1, below=1, source="papers claim")


def test_the_report_stands_alone(study):
    study.figure(plt.figure())
    study.table(pd.DataFrame({"Δ_1": ["-0.5(1)"]}))
    study.claim("a", "x <script>", 1, 0.1, above=0)
    study.finish(xr.Dataset())
    page = write_report(study.out).read_text(encoding="utf-8")
    assert all(
        part in page for part in ("<b>quick</b> preset", ">1 agrees<", "data:image/png", "Every entry")
    )
    assert not any(part in page for part in ("<script", "http:", "https:"))
    latex = (study.out / "data" / "tables" / "table1.tex").read_text()
    assert r"$\Delta$\_1" in latex
    assert "$-$0.5(1)" in latex


def test_published_numbers_print_as_in_the_paper():
    assert [tables.as_printed(f"table1.{name}.0.33") for name in ("e_vmc", "delta_2_0")] == [
        "-0.44929(2)",
        "-0.0012(8)",
    ]
    assert files.published().index.is_unique


@pytest.fixture
def notebook(study):
    """Runs cells as Jupyter does, and returns the namespace."""
    main, shell = sys.modules["__main__"], InteractiveShell.instance()

    def run(*cells):
        for cell in cells:
            shell.run_cell(cell, store_history=True).raise_error()
        return shell.user_ns

    run("from paperlib.paper import Study; import numpy as np, xarray as xr")
    yield run
    shell.reset()
    InteractiveShell.clear_instance()
    sys.modules["__main__"] = main


START = 'study = Study("fig08", globals())'


def test_cells_can_be_run_again_in_any_order(notebook):
    assert notebook(DECLARED, START)["size"] == 18
    assert notebook('preset = "smoke"', START)["size"] == 6
    assert notebook("size = 8", 'preset = "quick"', START)["size"] == 8
    found = notebook(DECLARED.replace("paper", "smoke"), START)
    assert (found["sizes"], found["study"].preset) == ([6, 10], "smoke")


def test_a_stopped_cell_says_in_one_line_what_was_saved(notebook, tmp_path, monkeypatch, capsys):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("tqdm.tqdm.update", stop)
    with pytest.raises(KeyboardInterrupt):
        notebook(
            f"from cases import A; import paperlib; paperlib.run_vmc(*A, 10**5, store={str(tmp_path)!r})"
        )
    (line,) = capsys.readouterr().out.splitlines()[-1:]
    assert line.startswith("Stopped VMC, 4×4")
    assert str(tmp_path) in line
    assert list(tmp_path.glob("checkpoints/*"))


def test_a_study_installs_no_hooks(notebook):
    events, shown = InteractiveShell.instance().events.callbacks, warnings.showwarning
    before = {event: list(hooks) for event, hooks in events.items()}
    notebook(DECLARED, START)
    assert (events, warnings.showwarning) == (before, shown)


@pytest.mark.parametrize("change", ["seed = 2", "j_prime = 0.4", "sizes = [6, 14]", DECLARED])
def test_a_study_with_stale_parameters_names_the_cell_to_run(notebook, tmp_path, change):
    study = notebook(f"{DECLARED}\nout = {str(tmp_path)!r}", START, change)["study"]
    model = Heisenberg(Lattice.triangular(6, 6), 0.5)
    uses = (
        lambda: study.options("vmc", "gapless", model),
        lambda: study.store,
        lambda: study.finish(xr.Dataset()),
    )
    for use in uses:
        with pytest.warns(SimulationWarning, match=r"run the cell with `study = Study"):
            use()
    study = notebook(START)["study"]
    with warnings.catch_warnings(action="error"):
        study.options("vmc", "gapless", model)


def test_a_notebooks_variables_are_no_parameters(notebook, capsys):
    notebook(DECLARED, START)
    first = capsys.readouterr().out
    notebook("length = 3; kind = 'mine'; results = [1.0]", START)
    assert capsys.readouterr().out == first


@pytest.mark.parametrize(
    ("method", "length", "error", "with_more_effort"),
    [
        ("sr", "samples", 3e-5, 3e-5 / 4),
        ("vmc", "sweeps", 1e-4, 5e-5),
        ("fne", "time", 1e-4, 5e-5),
        ("spectrum", "sweeps", {"structure_factor": 0.1}, {"structure_factor": 0.05}),
    ],
)
def test_effort_multiplies_the_work_and_nothing_else(study, method, length, error, with_more_effort):
    model = Heisenberg(Lattice.triangular(18, 18), 0.33)
    more = Study("table1", {"preset": "quick", "out": study.out, "effort": "4"})
    options = study.options(method, "gapless", model)
    assert options["error"] == error
    assert more.options(method, "gapless", model) == options | {"error": with_more_effort}
    del options["error"]
    assert more.options(method, "gapless", model, **{length: 100}) == options | {length: 400}
    with pytest.raises(ValueError, match="effort=0"):
        Study("table1", {"preset": "quick", "effort": 0})


def test_the_papers_errors_hold_for_the_entries_of_its_tables_alone(study):
    paper = Study("table1", {"preset": "paper", "fresh": True, "out": study.out})
    lattice = Lattice.triangular(18, 18)
    asked = [
        ("fne", "gapless", 0.2),
        ("vmc", "gapless", 0.33),
        ("fne", "published", 0.2),
        ("fn", "gapless", 0.8),
    ]
    errors = [paper.options(method, kind, Heisenberg(lattice, j))["error"] for method, kind, j in asked]
    assert errors == [2e-6, 2e-5, 3e-5, 3e-5]


def test_the_preset_chooses_from_a_dictionary(notebook):
    cell = 'size = {"smoke": 8, "paper": 12}\nmine = {"smoke": "a"}\ntarget_error = {"smoke": 0.02}'
    found = notebook(DECLARED, cell, 'preset = "smoke"', START)
    assert (found["size"], found["mine"]) == (8, "a")
    assert found["study"].options("vmc", "gapless", Heisenberg(Lattice.chain(6)))["error"] == 0.02
    found = notebook('preset = "paper"', START)
    assert (found["size"], found["mine"]) == (12, None)
    assert found["study"].options("vmc", "gapless", Heisenberg(Lattice.chain(6)))["error"] == 4e-6


@pytest.mark.parametrize("change", [{"fresh": True}, {"seed": 2}, {"target_error": 1e-3}])
def test_runs_of_a_fixed_length_serve_only_while_nothing_new_is_asked(study, monkeypatch, change):
    monkeypatch.setattr("paperlib.paper.last_round.serves", lambda _: True)
    model, given = Heisenberg(Lattice.triangular(18, 18), 0.33), {"preset": "paper", "seed": None}
    old, new = (Study("table1", given | one).options("fn", "gapless", model) for one in ({}, change))
    assert (old["time"], old["seed"], "error" in old) == (140, 14408, False)
    assert new.keys() == {"error", "seed", "workers", "store"}
    assert new["seed"] != 14408


def test_a_notebook_prints_the_settings_of_its_runs_and_warns_of_loaded_ones_too(notebook, tmp_path, capsys):
    short = "run_vmc(*A, 8, chains=2, store=study.store);"
    notebook(
        f"{DECLARED}\nout = {str(tmp_path)!r}", START, "from cases import A; from paperlib import run_vmc"
    )
    for outcome in ("Runs: 0 loaded, 1 computed.", "Runs: 1 loaded, 0 computed."):
        with pytest.warns(SimulationWarning, match="too short"):
            notebook(START, short, "study.finish(xr.Dataset())")
        lines = capsys.readouterr().out.splitlines()
        assert [line for line in lines if "loaded" in line] == [outcome]
        assert lines[-2].endswith("sweeps=8 chains=2 warmup=100")


def test_the_settings_are_those_of_the_call_without_the_runs_that_it_needed(study, capsys):
    model = Heisenberg(Lattice.triangular(4, 4), 0.5)
    options = {"walkers": 20, "time": 6, "warmup": 3, "forward_time": 1.5, "measure": "spin", "pieces": 2}
    with warnings.catch_warnings(action="ignore"):
        run_gfmc(model, study.start("gapless", model), "auto", importance="auto", **options)
    study.finish(xr.Dataset())
    _, row, count = capsys.readouterr().out.split("runs  of")[1].splitlines()
    assert row.startswith("2     FNE, 4×4, J' = 0.5, 20 walkers")
    assert row.endswith("time=6 warmup=3 forward_time=1.5 importance=auto measure=spin")
    assert count == "Runs: 0 loaded, 2 computed."


def test_a_kind_must_suit_its_lattice(study):
    square = Heisenberg(Lattice.square(6, 6), j2=0.5)
    assert study.start("d-wave", square).pairing[0, 1] == -study.start("d-wave", square).pairing[1, 0]
    with pytest.raises(ValueError, match="'d-wave' is for the square"):
        study.start("gapless", square)


def test_a_target_beyond_the_budget_is_refused(study):
    run = xr.Dataset({"energy_error": 1e-4}, attrs={"cpu_time": 100.0, "title": "FN"})
    study.afford(run, 2e-5, budget=1)
    with pytest.raises(ValueError, match=r"about 2\.8 h .* budget=1 hours"):
        study.afford(run, 1e-5, budget=1)
    with pytest.raises(ValueError, match="1e-6 or more"):
        parameters.resolve("beyond2", {"preset": "quick", "target_error": "1e-9"})


def test_table_two_refuses_its_sizes_at_once():
    for sizes, message in (([6], "two or more"), ([6, 10], "multiples of 6")):
        with pytest.raises(ValueError, match=message):
            Study("table2", {"preset": "quick", "sizes": sizes})


def test_a_carried_state_has_the_other_lattices_optimum(study):
    small, large = (Heisenberg(Lattice.triangular(size, size), 1.0) for size in (6, 12))
    carried = study.carried("uniform", large, 6)
    assert (carried.lattice, carried.uniform_hopping) == (large.lattice, True)
    assert carried.parameters == study.optimized("uniform", small).parameters
    assert carried.parameters != study.start("uniform", large).parameters
    with pytest.raises(ValueError, match="at least 12"):
        parameters.resolve("table2", {"preset": "quick", "optimum_size": 6})


def test_the_best_boundary_is_the_exact_one_among_the_closed_shells(study):
    model = Heisenberg(Lattice.triangular(4, 4), 0.7)
    state, exact = replace(families.starting_state("gapped", model), sz=2), {}
    for boundary in itertools.product(("periodic", "antiperiodic"), repeat=2):
        with contextlib.suppress(ValueError):
            exact[boundary] = float(exact_vmc(model, replace(state, boundary=boundary)).energy)
    assert max(exact.values()) > min(exact.values()) + 0.01
    found = contest.best_boundary(study, model, state)
    assert exact[found.boundary] == pytest.approx(min(exact.values()), abs=2e-3)

    ring = Heisenberg(Lattice.chain(10))
    triplet = replace(families.starting_state("ring", ring), sz=1)
    assert contest.best_boundary(study, ring, triplet).boundary[0] == "antiperiodic"


def test_a_boundary_that_would_favour_stripes_is_passed_over(study):
    with pytest.raises(ValueError, match="stripes"):
        run_gfmc(*ladder(10, 0.65, "antiperiodic"))
    assert contest.best_boundary(study, *ladder(10, 0.65, "periodic")).boundary[0] == "periodic"
