import logging
import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from paperlib import Heisenberg, Lattice, exact_vmc
from paperlib.paper import Study, analysis, families, files, forward, parameters, tables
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
    return parameters.resolve("fig08", namespace | {"In": ["a typo (", *cells]})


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
    assert resolve(sizes="6, 10")["sizes"] == resolve(sizes=["10", 6])["sizes"] == [6, 10]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"jprime": 0.4}, "Did you mean 'j_prime'"),
        ({"preset": "quik"}, "Did you mean 'quick'"),
        ({"size": "big"}, "size='big'"),
        ({"sizes": []}, "is empty"),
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
    assert list(table) == ["id", "quantity", "published", "published_error", "value", "error", "z", "verdict"]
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


def test_the_report_stands_alone(study):
    study.figure(plt.figure())
    study.table(pd.DataFrame({"Δ_1": ["-0.5(1)"]}))
    study.claim("a", "x <script>", 1, 0.1, above=0)
    study.finish(xr.Dataset())
    page = write_report(study.out).read_text(encoding="utf-8")
    assert all(
        part in page for part in ("<b>quick</b> preset", "<b>1</b> agrees", "data:image/png", "Every entry")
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


def curve(dim, name, x, y, error):
    return analysis.pair(name, y, np.full(len(x), error), [dim]).assign_coords({dim: x})


def test_crossing_of_two_lines():
    j = np.array([0.5, 0.6, 0.7])
    one, other = curve("j_prime", "energy", j, -j, 0.001), curve("j_prime", "energy", j, 0.62 - 2 * j, 0)
    assert analysis.crossing(one, other) == pytest.approx((0.62, 0.001 * np.hypot(0.2, 0.8)))
    assert np.isnan(analysis.crossing(other, one)).all()
    assert analysis.lowest_ranges({"b": other, "a": one}) == pytest.approx({"a": 0.62, "b": 0.7}, abs=1e-3)


def test_asymmetry_of_a_tilted_line():
    k = np.linspace(0, 2, 16)
    tilted = curve("k", "excitation_energy", k, 1 - 0.5 * k, 0.01)
    assert analysis.asymmetry(tilted, 0.5, 0.4)[0] == pytest.approx(np.mean(0.5 - k[1:4]))


def test_cuts_follow_the_axes():
    kx, ky = (
        xr.DataArray(k, dims=("n1", "n2")) for k in np.moveaxis(Lattice.triangular(10, 10).momenta, -1, 0)
    )
    periodic = np.cos(kx) + np.cos(kx / 2) * np.cos(np.sqrt(3) * ky / 2)
    x, y = analysis.along_x(periodic), analysis.along_y(periodic, 3)
    np.testing.assert_allclose(x, np.cos(np.pi * x.k) + np.cos(np.pi * x.k / 2), atol=1e-12)
    np.testing.assert_allclose(
        y, np.cos(0.6 * np.pi) + np.cos(0.3 * np.pi) * np.cos(2 * np.pi * y.k), atol=1e-12
    )


@pytest.mark.parametrize("sigmas", [-5, -1, 0, 2, 2.9, 3.1, 10])
def test_a_moment_differs_from_zero_when_its_square_does(sigmas):
    value, error = analysis.moment(sigmas * 1e-3, 1e-3)
    assert (value / error > 3 + 1e-9) == (sigmas > 3)


@pytest.mark.parametrize("rate", [0.2, 0.5, 3.0])
def test_the_error_covers_what_forward_walking_has_left(rate, capsys):
    """S(Q*)/L approaches one exponentially, with noise that all forward times share."""
    time = xr.DataArray([0, 1, 2, 4, 6, 8.0], dims="forward_time")
    noise = xr.DataArray(
        np.random.default_rng(0).normal(0, 0.01, (48, 6, 6)), dims=("long_block", "n1", "n2")
    )
    blocks = 36 * (noise + 1 - np.exp(-rate * time)).assign_coords(forward_time=time)
    last = blocks.isel(forward_time=-1, drop=True)
    run = xr.Dataset({"forward_structure_factor_blocks": blocks, "structure_factor_blocks": last})
    plain, found = (
        analysis.corner_order(run),
        forward.by_size("FN", {6: run}, analysis.corner_order).squeeze(),
    )
    assert found.order == plain.order
    assert abs(found.order - 1) < found.order_error + 3 * plain.order_error
    drift = np.exp(-4 * rate) - np.exp(-8 * rate)
    assert found.order_error == pytest.approx(np.hypot(plain.order_error, drift))
    assert "τ = 4" in capsys.readouterr().out


@pytest.mark.parametrize(("reach", "classes"), [(3, 11), (4, 18)])
def test_a_longer_jastrow_range_starts_from_the_same_state(reach, classes):
    model = Heisenberg(Lattice.triangular(4, 4), 1.0)
    state = families.starting_state("isotropic", model).with_parameters({"jastrow(-2,3)": 0.1})
    longer = families.with_jastrow_range(state, reach)
    assert len(longer.jastrow) == classes
    assert float(exact_vmc(model, longer).energy) == pytest.approx(float(exact_vmc(model, state).energy))
