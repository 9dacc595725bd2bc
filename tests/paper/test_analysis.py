import numpy as np
import pytest
import xarray as xr
from cases import gapped, spiral
from notebook_code import defined_in

from paperlib import Heisenberg, Lattice, Spiral, run_vmc
from paperlib.paper import analysis, contest, criteria


def curve(dim, name, x, y, error):
    return analysis.pair(name, y, np.full(len(x), error), [dim]).assign_coords({dim: x})


def test_crossing_of_two_lines():
    j = np.array([0.5, 0.6, 0.7])
    one, other = curve("j_prime", "energy", j, -j, 0.001), curve("j_prime", "energy", j, 0.62 - 2 * j, 0)
    assert contest.crossing(one, other) == pytest.approx((0.62, 0.001 * np.hypot(0.2, 0.8)))
    assert np.isnan(contest.crossing(other, one)).all()


def test_asymmetry_of_a_tilted_line():
    k = np.linspace(0, 2, 16)
    tilted = curve("k", "excitation_energy", k, 1 - 0.5 * k, 0.01)
    assert defined_in("fig10").asymmetry(tilted, 0.5, 0.4)[0] == pytest.approx(np.mean(0.5 - k[1:4]))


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
        criteria.forward_walked("FN", {6: run}, analysis.corner_order).squeeze(),
    )
    assert found.order == plain.order
    assert abs(found.order - 1) < found.order_error + 3 * plain.order_error
    drift = np.exp(-4 * rate) - np.exp(-8 * rate)
    assert found.order_error == pytest.approx(np.hypot(plain.order_error, drift))
    assert "τ = 4" in capsys.readouterr().out

    early = criteria.forward_walked("FN", {6: run}, analysis.corner_order, until=5).squeeze()
    assert early.order == pytest.approx(float(plain.order) - drift)
    assert early.order_error == pytest.approx(
        np.hypot(plain.order_error, np.exp(-2 * rate) - np.exp(-4 * rate))
    )


@pytest.mark.parametrize("sigmas", [1.1, 2, 2.9])
def test_a_moment_near_zero_keeps_its_significance_and_prints_as_a_limit(sigmas):
    value, error = analysis.moment(sigmas * 1e-3, 1e-3)
    assert value / error == pytest.approx(sigmas)
    assert analysis.format_moment(sigmas * 1e-3, 1e-3) == f"< {np.sqrt(8e-3 * (sigmas + 3)):.2f}"
    assert analysis.format_moment(0.02, 1e-3) == "0.400(10)"


def test_the_cut_near_x_holds_every_k_x_at_the_smallest_k_y():
    kx, ky = (xr.DataArray(Lattice.triangular(6, 6).momenta[..., n], dims=("n1", "n2")) for n in range(2))
    waves = np.cos(kx / 2) * np.cos(np.sqrt(3) / 2 * ky)  # periodic in the zone, like the coupling of chains
    cut = analysis.near_x(waves)
    offset = np.cos(np.pi / 6) ** (np.arange(7) % 2)
    assert cut.values == pytest.approx(np.cos(np.pi * cut.k.values / 2) * offset)


@pytest.mark.parametrize(("size", "q"), [(18, 10 / 9), (22, 1.125), (24, 1.125), (30, 1.1), (30, 1.14)])
def test_the_sum_around_the_peak_keeps_order_that_misses_the_grid(size, q):
    """A plane wave of unit weight, which fits the cluster only for 18×18."""
    r1, r2 = np.indices((size, size))
    wave = np.exp(1j * np.pi * q * (r1 + r2 / 2))
    weights = xr.DataArray(np.abs(np.fft.fft2(wave) / size**2) ** 2, dims=("n1", "n2"))
    n1, n2 = defined_in("fig18").incommensurate_peak(xr.Dataset({"structure_factor": weights}))
    assert abs(2 * n1 / size - q) < 2 / size
    assert 0.7 < defined_in("fig18").around(weights, n1, n2) < 1 + 1e-9
    assert (weights[n1, n2] > 0.99) == (size == 18)


@pytest.mark.filterwarnings("ignore::paperlib.SimulationWarning")
def test_order_in_the_plane_has_no_moment_along_z():
    model, state = spiral(np.pi, Lattice.triangular(6, 6), 2 * np.pi / 3)
    with pytest.raises(ValueError, match="field in the xy plane"):
        analysis.corner_order(run_vmc(model, state, 50, measure="spin"))
    assert analysis.corner_order(run_vmc(*gapped(6), 50, measure="spin")).order > 0


@pytest.mark.parametrize(
    ("lattice", "pitch"), [(Lattice.triangular(6, 6), 2 * np.pi / 3), (Lattice.square(6, 6), np.pi)]
)
def test_classical_spins_in_the_plane_have_their_full_length(lattice, pitch):
    """A strong field leaves a product state, whose two peaks are one in the Néel state."""
    model = Heisenberg(lattice, 1.0)
    run = run_vmc(model, Spiral(lattice, pitch, field=1e3), 2000, measure="transverse")
    # At Sᶻ = 0 two spins have ⟨SˣSˣ + SʸSʸ⟩ = cos(angle) L/4(L − 1), and a spin has 1/2 with itself.
    sites, peaks = lattice.sites, 1 if pitch == np.pi else 2
    pairs = (sites - peaks) / (8 * (sites - 1))
    assert float(analysis.in_plane_order(run).order) == pytest.approx(pairs + peaks / (4 * sites), abs=2e-3)
