"""What Tables I and III share: the runs at the published parameters, and a verdict on each entry."""

import textwrap
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..analysis.summary import UNDETERMINED, format_estimate
from ..methods.difference import run_difference
from ..methods.gfmc.run import run_gfmc
from ..methods.results import stack
from ..methods.vmc import run_vmc
from ..model import Heisenberg
from ..running.provenance import inputs_of
from ..states.ansatz import Ansatz
from . import tables
from .analysis import for_energy, take
from .families import TABLES, starting_state, table_rows, tabulated_couplings
from .study import Study

RESULTS = {"k_inverse": "1/K", "e_vmc": "E VMC", "e_fn": "E FN", "e_fne": "E FNE"}
# The largest errors that still test an entry. That of energies is under the smallest gain of FN over VMC.
RESOLUTION = {"k_inverse": 2e-3, "energy": 1.5e-4, "parameter": 0.1}


def judge_column(
    study: Study, kind: str, j_prime: float, runs: Mapping[str, xr.Dataset], *, own: bool
) -> xr.Dataset:
    """Compare `runs` ("sr", "vmc", "fn", "fne") at our `own` parameters, or at the published ones."""
    table, column = TABLES[kind], xr.Dataset(coords={"j_prime": j_prime})
    entries = {}
    if "sr" in runs:
        fit = runs["sr"].reindex(parameter=list(table_rows(kind)))  # NaN for any that was held
        for parameter, name in table_rows(kind).items():
            found = fit.sel(parameter=parameter, drop=True)
            entries[name] = found.parameters, found.parameters_error, "parameter", found
        if loose := [labels(kind)[name] for name, entry in entries.items() if np.isinf(entry[1])]:
            print(textwrap.fill(f"Undetermined at J' = {j_prime}: {', '.join(loose)}. {UNDETERMINED}", 110))
    # The errors of energies leave out the noise of the optimum, so a rough one cannot establish a difference.
    is_rough = any(RESOLUTION["parameter"] < entry[1] < np.inf for entry in entries.values())
    entries["k_inverse"] = runs["vmc"].k_inverse, runs["vmc"].k_inverse_error, "k_inverse", runs["vmc"]
    for method in ("vmc", "fn", "fne"):
        if method in runs:
            entries[f"e_{method}"] = runs[method].energy, runs[method].energy_error, "energy", runs[method]

    for name, (value, error, sort, run) in entries.items():
        column[name], column[f"{name}_error"] = value, error
        study.compare(
            f"{table}.{'' if own else 'published.'}{name}.{j_prime}",
            f"{labels(kind)[name]} at J' = {j_prime}{'' if own else ', published parameters'}",
            value,
            error,
            like=f"{table}.{name}.{j_prime}",
            resolution=RESOLUTION[sort],
            optimised=own and name in ("e_vmc", "e_fn"),  # FNE is no upper bound, so lower is not better
            settled=sort == "parameter" or not is_rough,
            runs=[for_energy(run)],
        )
    return column


def at_published_parameters(
    study: Study, kind: str, models: Mapping[float, Heisenberg], projected: Collection[float]
) -> xr.Dataset:
    """Judge VMC at the paper's parameters for each J' that it lists, and GFMC for those `projected`."""
    columns = {}
    for j in (j for j in models if j in tabulated_couplings(kind)):
        model, state = models[j], starting_state(kind, models[j])
        runs = {"vmc": run_vmc(model, state, **study.options("vmc", "published", model))}
        if j in projected:
            runs["fn"] = run_gfmc(model, state, k=1.0, **study.options("fn", "published", model))
            runs["fne"] = run_gfmc(model, state, k="auto", **study.options("fne", "published", model))
        columns[j] = judge_column(study, kind, j, runs, own=False)
    table = stack(columns, "j_prime")
    return table.rename({name: f"published_{name}" for name in table.data_vars})


def against_published_states(
    study: Study, kind: str, models: Mapping[float, Heisenberg], ours: Mapping[float, Ansatz]
) -> xr.Dataset:
    """Print how far our states lie from the paper's, in energy and in overlap."""
    runs = {
        j: run_difference(
            model, starting_state(kind, model), ours[j], **study.options("difference", kind, model)
        )
        for j, model in models.items()
        if j in tabulated_couplings(kind)
    }
    return energies_between(runs)


def labels(kind: str) -> dict[str, str]:
    names = table_rows(kind).items()
    return {name: parameter.replace("pairing", "Δ").replace("mu", "μ") for parameter, name in names} | RESULTS


def beside_paper(kind: str, columns: xr.Dataset) -> pd.DataFrame:
    return tables.beside_paper(TABLES[kind], columns, labels(kind)).replace("nan", "held")


def energies_between(runs: Mapping[float, xr.Dataset]) -> xr.Dataset:
    """Print results of `run_difference`, from the published state to ours, for each J' that has one."""
    kinds = {j: "gapped" if inputs_of(run)[1].cell_width == 2 else "gapless" for j, run in runs.items()}
    runs = {j: run for j, run in runs.items() if j in tabulated_couplings(kinds[j])}
    if not runs:
        print("The paper has no column for these couplings, so there is nothing to compare with.")
        return xr.Dataset()
    found = stack({j: take(run, "energy_difference", "fidelity") for j, run in runs.items()}, "j_prime")
    table = {
        "J'": list(map(str, runs)),
        "our energy − the paper's, per site": map(
            format_estimate, found.energy_difference, found.energy_difference_error
        ),
        "squared overlap": map(format_estimate, found.fidelity, found.fidelity_error),
    }
    print(tables.to_text(pd.DataFrame({heading: list(column) for heading, column in table.items()})))
    return found
