"""The paper's plain fit of S(k, τ), and what the notebooks of earlier releases need for their caveats."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import xarray as xr

from ...analysis.decay import fit_decay
from ...lattice import Lattice
from ...methods.gfmc.run import run_gfmc
from ...methods.vmc import run_vmc
from ...model import Heisenberg

if TYPE_CHECKING:
    from ..notebook.study import Study

OTHER_READING = (
    "We first read the paper's state as having signed hopping, and changed to uniform hopping after seeing "
    "the results. The earlier test uses the signed state, on the sizes that have runs of it."
)
OTHER_FIT = (
    "The fit of S(k, τ) was changed after its results were seen: it now uses the measured slope too, and its "
    "error includes the choice of the fitted form. The earlier test is the paper's fit, with its "
    "statistical errors."
)


def signed_runs(study: "Study", method: str, sizes: Iterable[int]) -> dict[int, xr.Dataset]:
    """Table II's runs with signed hopping, for those `sizes` that have one. Only the paper preset has any."""
    stored = (12, 18, 30) if study.preset == "paper" else ()
    runs = {}
    for size in sorted({*sizes} & {*stored}):
        model = Heisenberg(Lattice.triangular(size, size), 1.0)
        state, options = study.optimized("isotropic", model), study.options(method, "isotropic", model)
        if method == "vmc":
            runs[size] = run_vmc(model, state, **options)
        else:
            runs[size] = run_gfmc(model, state, 1.0 if method == "fn" else "auto", **options)
    return runs


def plain_fit(run: xr.Dataset) -> xr.Dataset:
    """`excitation_energy(n1, n2)` from log S = −τE + A + B log τ alone, with its statistical error."""
    fit = fit_decay(run.tau.values, run.decay_blocks.values.astype(float))
    return fit[["excitation_energy", "excitation_energy_error"]].assign_coords(n1=run.n1, n2=run.n2)
