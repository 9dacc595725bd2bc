"""Each plot shows the numbers of its result, on the axes that it was given."""

import math
import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from cases import STATES
from matplotlib.collections import LineCollection, PolyCollection, QuadMesh
from matplotlib.quiver import Quiver

import paperlib
from paperlib import Heisenberg, Lattice, ProjectedBCS, Spiral, plots
from paperlib.plots.style import points

MODEL = Heisenberg(Lattice.triangular(6, 4), 0.5)
STATE = ProjectedBCS(MODEL.lattice, {(1, 0): 1.0}, {(1, 0): 1.7, (0, 1): -0.6}, mu=-0.1)
RING = Heisenberg(Lattice.chain(10))
PATH = MODEL.lattice.path([(0, 0), (2 * math.pi, 0)])
GFMC = {"walkers": 30, "time": 8, "warmup": 2}
THINGS = {
    "lattice": lambda: Lattice.square(4, 6),
    "model": lambda: Heisenberg(Lattice.chain(8), j2=0.5),
    "state": lambda: STATE,
    "fit": lambda: paperlib.optimize(MODEL, STATE, 16, 50),
    "energy": lambda: paperlib.run_vmc(MODEL, STATE, 400),
    "vmc": lambda: paperlib.run_vmc(MODEL, STATE, 400, measure="dimer"),
    "gfmc": lambda: paperlib.run_gfmc(MODEL, STATE, 1.0, measure="dynamics", forward_time=2, **GFMC),
    "mixed": lambda: paperlib.run_gfmc(MODEL, STATE, 1.0, measure="transverse", forward_time=1, **GFMC),
    "curve": lambda: paperlib.magnetisation([paperlib.ground_state(RING, sz=sz) for sz in range(6)]),
    "scan": lambda: paperlib.scan_walkers(MODEL, STATE, 1.0, **GFMC | {"walkers": [10, 30]}),
    "spectrum": lambda: paperlib.run_spectrum(MODEL, STATE, PATH, 600),
    "one momentum": lambda: paperlib.run_spectrum(MODEL, STATE, [(2, 1)], 600),
    "lanczos": lambda: paperlib.run_lanczos(MODEL, STATE, 200),
    "difference": lambda: paperlib.run_difference(MODEL, STATE, STATE.with_parameters({"mu": -0.2}), 50),
    "exact ring": lambda: paperlib.ground_state(RING),
    "exact square": lambda: paperlib.ground_state(Heisenberg(Lattice.square(4, 2))),
    "kagome model": lambda: Heisenberg(Lattice.kagome(3, 3), j2=0.1),
    "dirac state": lambda: paperlib.dirac_state(Lattice.kagome(4, 4)),
    "ordered state": lambda: STATES["Y state"][1],
    "exact kagome": lambda: 2 * paperlib.ground_state(Heisenberg(Lattice.kagome(2, 2))),
    "exact ladder": lambda: paperlib.ground_state(Heisenberg(Lattice.ladder(4))),
    "uneven cell": lambda: paperlib.exact_vmc(*STATES["uneven cell"]),
    "levels": lambda: paperlib.ring_levels(10),
    "gap": lambda: paperlib.bcs_gap(STATE),
    "spin waves": lambda: paperlib.spin_waves(1.0),
    "limit": lambda: paperlib.extrapolate([0.1, 0.2, 0.4], [1.2, 1.4, 1.8], [0.01] * 3),
}
_made = {}


def made(name):
    if name not in _made:
        with warnings.catch_warnings(action="ignore", category=paperlib.SimulationWarning):  # they are short
            _made[name] = THINGS[name]()
    return _made[name]


@pytest.fixture
def ax():
    plt.close("all")
    yield plt.subplots()[1]
    plt.close("all")


def drawn(axes):
    return axes.containers[0].lines[0].get_xydata().T


def collection(axes, kind):
    return [one for one in axes.collections if isinstance(one, kind)]


@pytest.mark.parametrize("name", THINGS)
def test_anything_is_drawn_on_the_given_axes_or_on_new_ones(name, ax):
    assert paperlib.plot(made(name), ax=ax) is ax
    assert plt.get_fignums() == [ax.figure.number]
    assert ax.has_data() or ax.texts
    ax.figure.canvas.draw()
    assert paperlib.plot(made(name)).figure is not ax.figure


def test_a_model_shows_each_bond_that_does_not_wrap(ax):
    plots.lattice(MODEL, ax)
    bonds = {one.get_label(): len(one.get_segments()) for one in collection(ax, LineCollection)}
    assert bonds == {"$J$ = 1": 5 * 4, "$J'$ = 0.5": 6 * 3 + 5 * 3}


def test_a_state_shows_the_signs_of_its_pairing(ax):
    plots.lattice(STATE, ax)
    bonds = {one.get_label(): len(one.get_segments()) for one in collection(ax, LineCollection)}
    assert (bonds[r"$\Delta > 0$"], bonds[r"$\Delta < 0$"]) == (5 * 4, 6 * 3 + 5 * 3)


def test_a_spirals_arrows_turn_by_its_pitch(ax):
    (arrows,) = collection(plots.lattice(Spiral(Lattice.triangular(6, 6), 2 * math.pi / 3), ax), Quiver)
    spins = (arrows.U + 1j * arrows.V).reshape(6, 6)
    np.testing.assert_allclose(abs(np.angle(spins[:, 1:] / spins[:, :-1])), 2 * math.pi / 3)


def test_a_history_shows_the_energy_or_the_parameters(ax):
    fit = made("fit")
    np.testing.assert_array_equal(drawn(plots.history(fit, ax))[1], fit.energy_history)
    (line,) = plots.history(fit, parameters=["mu"]).lines
    np.testing.assert_array_equal(line.get_ydata(), fit.history.sel(parameter="mu"))


def test_correlations_follow_their_direction(ax):
    run = made("vmc")
    np.testing.assert_array_equal(
        drawn(plots.correlation(run, ax)), [[1, 2, 3], run.spin_correlation[1:4, 0]]
    )
    steps, values = drawn(plots.correlation(run, of="dimer", along=(-1, 1)))
    np.testing.assert_array_equal(steps, range(2, 7))
    np.testing.assert_array_equal(values, [run.dimer_correlation[-n % 6, n % 4] for n in range(2, 7)])


def test_the_square_lattices_peak_is_drawn_at_the_corner_of_its_zone(ax):
    (mesh,) = collection(plots.structure_factor(made("exact square"), ax), PolyCollection)
    centres = np.array([tile.vertices[:-1].mean(0) for tile in mesh.get_paths()])
    assert {text.get_text(): text.xy for text in ax.texts}["M"] == pytest.approx((1, 1))
    np.testing.assert_allclose(centres[mesh.get_array() > mesh.get_array().max() - 1e-9] % 2, 1)


def test_a_spectrum_keeps_its_weight_and_its_momenta(ax):
    run = made("spectrum")
    (mesh,) = collection(plots.spectrum(run, ax, path=PATH[1:], width=0.05), QuadMesh)
    edges = np.asarray(mesh.get_coordinates())
    np.testing.assert_allclose((edges[0, 1:, 0] + edges[0, :-1, 0]) / 2, run.kx[1:] / np.pi)
    np.testing.assert_allclose(
        np.diff(edges[:, 0, 1]) @ mesh.get_array().data, run.structure_factor[1:], atol=0.03
    )


def test_transverse_correlations_are_drawn_and_a_mixed_estimate_says_so(ax):
    run = made("mixed")
    plots.correlation(run, ax, of="transverse")
    np.testing.assert_allclose(drawn(ax)[1], run.transverse_correlation[1:4, 0])
    assert "mixed estimate" in ax.get_ylabel()
    axes = paperlib.plot(run)
    assert collection(axes, PolyCollection)[0].get_array().max() == run.transverse_structure_factor.max()
    assert "mixed estimate" in axes.figure.axes[-1].get_ylabel()


def test_a_magnetisation_curve_is_a_staircase_from_zero_to_saturation(ax):
    fields, levels = plots.magnetisation(made("curve"), ax).lines[0].get_xydata().T
    np.testing.assert_allclose(levels, np.repeat(np.linspace(0, 1, 6), 2))
    np.testing.assert_allclose(fields[:-1], [0, *np.repeat(made("curve").field.values, 2)])


def test_sectors_that_were_left_out_make_no_plateau(ax):
    curve = paperlib.magnetisation([paperlib.ground_state(RING, sz=sz) for sz in (0, 2, 4, 5)])
    fields, levels = np.unique(plots.magnetisation(curve, ax).lines[0].get_xydata(), axis=0).T
    np.testing.assert_allclose(levels, [0, 0.2, 0.6, 0.8, 1, 1])
    np.testing.assert_allclose(fields[1:4], curve.field)


def test_a_path_names_its_corners(ax):
    lattice = Lattice.triangular(6, 6)
    path = lattice.path([(0, 0), (4 * np.pi / 3, 0), (np.pi, np.pi / 3**0.5), (0, 0)])
    with warnings.catch_warnings(action="ignore", category=paperlib.SimulationWarning):
        run = paperlib.run_spectrum(Heisenberg(lattice), Spiral(lattice, 2 * np.pi / 3), path, 200)
    assert [label.get_text()[0] for label in paperlib.plot(run, ax).get_xticklabels()] == list("ΓKMΓ")


def test_a_twisted_spirals_arrows_turn_by_its_pitch(ax):
    plots.lattice(Spiral(Lattice.triangular(4, 4, twist=(8 * 1.8, 4 * 1.8)), 1.8), ax)
    (arrows,) = collection(ax, Quiver)
    spins = (arrows.U + 1j * arrows.V).reshape(4, 4)
    np.testing.assert_allclose(np.angle(spins[:, 1:] / spins[:, :-1]), 1.8)


def test_a_size_fit_ends_on_its_limit(ax):
    plots.size_limit(made("limit"), ax)
    np.testing.assert_allclose(drawn(ax), [[0.1, 0.2, 0.4], [1.2, 1.4, 1.8]])
    curve = max((line.get_xydata() for line in ax.lines), key=len)
    np.testing.assert_allclose(curve[:, 1], 1 + 2 * curve[:, 0])
    assert (curve[0, 0], curve[-1, 0]) == (0, 0.4)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.correlation(made("energy")), 'measure="spin"'),
        (lambda: plots.structure_factor(made("energy")), 'measure="spin"'),
        (lambda: plots.correlation(made("gfmc"), of="dimer"), 'measure="dimer"'),
        (lambda: plots.spectrum(made("vmc")), 'measure="dynamics"'),
        (lambda: plots.structure_factor(made("vmc"), of="transverse"), 'measure="transverse"'),
        (lambda: plots.magnetisation(made("vmc")), "result of magnetisation"),
        (lambda: plots.history(made("vmc")), "result of optimize"),
        (lambda: plots.size_limit(made("vmc")), "result of extrapolate"),
        (lambda: plots.history(made("fit"), parameters="nu"), "Did you mean 'mu'"),
        (lambda: plots.correlation(made("exact ring"), along=(0, 1)), "no other site"),
        (lambda: plots.spectrum(made("spectrum"), path=[(0, 1)]), "same path"),
        (lambda: plots.spectrum(made("gfmc"), path=[(0, 0), (math.pi, 0)]), "Lattice.path"),
        (lambda: plots.correlation(MODEL), "not a Heisenberg"),
        (lambda: paperlib.plot("fig01"), "cannot draw a str"),
        (lambda: paperlib.plot(xr.Dataset()), "none of paperlib's results"),
        (lambda: paperlib.plot(MODEL, ax=[1]), "one Matplotlib Axes"),
    ],
)
def test_a_refusal_names_the_cure_and_leaves_no_figure(draw, message):
    before = plt.get_fignums()
    with pytest.raises(ValueError, match=message):
        draw()
    assert plt.get_fignums() == before


@pytest.mark.slow
def test_matplotlib_is_loaded_only_for_a_plot():
    code = "import sys, paperlib; assert 'matplotlib.pyplot' not in sys.modules; paperlib.plot"
    assert not subprocess.run([sys.executable, "-c", code]).returncode


def test_an_infinite_error_spans_the_panel():
    data = xr.Dataset({"y": ("x", [1.0, 2.0, 3.0]), "y_error": ("x", [0.1, np.inf, 0.1])})
    axes = plt.figure().subplots()
    points(axes, [4, 5, 6], data, "y", 0)
    (line,) = (line for line in axes.lines if line.get_linestyle() == ":")
    assert list(line.get_xdata()) == [5, 5]
    assert list(line.get_ydata()) == [0, 1]
