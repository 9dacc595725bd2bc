"""What each variable of a result means, as the attributes that xarray puts on the axes of its plots."""

import json

import xarray as xr

from ..model import unit_of

OWN_UNIT = "(unit of exchange)"  # takes the place of J if the model lists its bonds, say in meV
# `long_name` and `units`. A pure number has none.
LABELS = {
    "energy": ("energy per site", "J"),
    "plain_energy": ("energy per site without control variates", "J"),
    "variance": ("variance of H per site", "J²"),
    "k_inverse": ("1/K", ""),
    "acceptance": ("Metropolis acceptance", ""),
    "moves": ("exchanges made", ""),
    "visits": ("visits on which the correlations rest", ""),
    "independent_samples": ("independent samples", ""),
    "drift": ("largest rounding error of a table", ""),
    "spoiled": ("tables spoiled by rounding", ""),
    # Correlations
    "spin_correlation": ("spin correlation C(r)", ""),
    "dimer_correlation": ("dimer correlation D(r)", ""),
    "structure_factor": ("structure factor S(q)", ""),
    "transverse_correlation": ("transverse correlation ⟨SˣSˣ + SʸSʸ⟩/2", ""),
    "transverse_structure_factor": ("transverse structure factor", ""),
    "a": ("first site in its cell", ""),
    "b": ("second site in its cell", ""),
    "r1": ("distance along τ1", "cells"),
    "r2": ("distance along τ2", "cells"),
    "n1": ("momentum along g1", "g1/l1"),
    "n2": ("momentum along g2", "g2/l2"),
    "kx": ("k_x", "1/spacing"),
    "ky": ("k_y", "1/spacing"),
    "transverse_kx": ("k_x of the spins in the plane", "1/spacing"),
    "transverse_ky": ("k_y of the spins in the plane", "1/spacing"),
    "order": ("peaks of the transverse S(q)/L, which are m²/2", ""),
    # Optimisation
    "parameter": ("parameter", ""),
    "parameters": ("optimal value", ""),
    "iteration": ("SR iteration", ""),
    "history": ("value", ""),
    "energy_history": ("energy per site", "J"),
    "final_energy": ("energy per site that each start ended on", "J"),
    "rounds": ("rounds of Newton's method", ""),
    "energy_left": ("energy per site that is left to gain", "J"),
    "has_settled": ("whether the force fell to its noise", ""),
    "rival_energy": ("energy per site that decoupled chains would beat", "J"),
    # GFMC
    "correction_time": ("span of the correcting factors", "1/J"),
    "corrected_energy": ("energy per site", "J"),
    "population_bias": ("bias that the correcting factors removed", "J"),
    "residual_bias": ("bias that twice their span would remove", "J"),
    "energy_bias": ("part of the energy's error that is no noise", "J"),
    "weight_efficiency": ("weight efficiency", ""),
    "effective_walkers": ("effective number of walkers", ""),
    "trapped_weight": ("share of the weight in traps", ""),
    "missed_energy": ("energy per site in moves too rare to be made", "J"),
    "ratio": ("largest amplitude ratio of the moves", ""),
    "rare_visits": ("expected number of these moves", ""),
    "rare_share": ("their share of all allowed moves", ""),
    "rare_energy": ("energy per site that they gain", "J"),
    "stripe_excess": ("logarithm of how far stripes outweigh all that the walk visits", ""),
    "hidden_level": ("bound per site on a level where the guide is small", "J"),
    "guide_energy": ("rough energy per site of the guide", "J"),
    "guide_overlap": ("squared overlap with the guide", ""),
    "importance": ("u(r) of the importance function", ""),
    "forward_time": ("forward time", "1/J"),
    "forward_spin_correlation": ("spin correlation C(r)", ""),
    "forward_dimer_correlation": ("dimer correlation D(r)", ""),
    "forward_structure_factor": ("structure factor S(q)", ""),
    "plain_spin_correlation": ("spin correlation C(r), with the noise of branching", ""),
    "plain_dimer_correlation": ("dimer correlation D(r), with the noise of branching", ""),
    "plain_structure_factor": ("structure factor S(q), with the noise of branching", ""),
    "forward_families": ("families that forward walking ends on", ""),
    "forward_memory": ("correlation between a walker and its ancestor", ""),
    "forward_drift": ("late relative change of the peak of S(q)", ""),
    "tau": ("imaginary time τ", "1/J"),
    "decay": ("S(k, τ)", ""),
    "decay_slope": ("−dS(k, τ)/dτ", "J"),
    "excitation_energy": ("excitation energy", "J"),
    "excitation_status": ("why an excitation energy is missing", ""),
    "fit_start": ("start of the fit", "1/J"),
    "fit_end": ("end of the fit", "1/J"),
    "walkers": ("walkers", ""),
    "scanned_energy": ("energy per site", "J"),
    "scanned_weight_efficiency": ("weight efficiency", ""),
    "bias": ("bias of the largest population", "J"),
    # The spectrum
    "pole_energy": ("energy of the pole", "J"),
    "pole_weight": ("weight of the pole", ""),
    "probed_energy": ("energy of the pole, with a lower cut", "J"),
    "probed_weight": ("weight of the pole, with a lower cut", ""),
    "continuum_share": ("share of the weight above the lowest pole", ""),
    "node_share": ("share of the moves that lead to a node", ""),
    "omega": ("energy ω", "J"),
    "spectral_function": ("S(q, ω)", "1/J"),
    # The Lanczos step
    "start_energy": ("energy per site before the step", "J"),
    "start_variance": ("variance of H per site before the step", "J²"),
    "alpha": ("α of the step", "1/J"),
    "extrapolated_energy": ("energy per site at zero variance", "J"),
    "missed_variance": ("variance per site that the walk cannot reach", "J²"),
    "rare_variance": ("variance per site beyond the moves below each ratio", "J²"),
    "products": ("size of the two products whose difference is a ratio", ""),
    # Two states
    "energy_difference": ("energy per site of the other state, minus the first's", "J"),
    "fidelity": ("squared overlap of the two states", ""),
    "missed_energy_difference": ("shift of the energy difference by moves too rare to be made", "J"),
    "missed_fidelity": ("shift of the squared overlap by moves too rare to be made", ""),
    # The magnetisation curve
    "magnetisation": ("magnetisation 2Sᶻ/L", ""),
    "field": ("field at which the step is taken", "J"),
    "sz": ("total Sᶻ", ""),
    "sector_energy": ("energy per site", "J"),
    # References and fits
    "ground_energy": ("total ground-state energy", "J"),
    "degeneracy": ("states that share the lowest energy", ""),
    "lowest_level": ("lowest level of H_eff per site", "J"),
    "level": ("lowest total energy", "J"),
    "moment": ("ordered moment", ""),
    "gap": ("BCS gap", "those of the mean field"),
    "bandwidth": ("highest BCS excitation", "those of the mean field"),
    "nodes": ("momentum of a node", "1/spacing"),
    "axis": ("component", ""),
    "limit": ("limit", ""),
    "power": ("power of x", ""),
    "coefficient": ("coefficient", ""),
    "chi2": ("χ²", ""),
    "dof": ("degrees of freedom", ""),
    "p_value": ("chance of so high a χ²", ""),
}
_SUFFIXES = {"": "", "_error": ", standard error", "_blocks": ", by block", "_replicas": ", by replica"}


def labelled(result: xr.Dataset, source: xr.Dataset | None = None) -> xr.Dataset:
    """The result, with `long_name` and `units` on its variables. One without inputs needs its `source`."""
    result, inputs = (
        result.copy(),
        json.loads((result if source is None else source).attrs.get("inputs", "{}")),
    )
    is_projected, has_own_unit = "k" in inputs, "exchange" in inputs.get("model", {})
    for stem, (long_name, units) in LABELS.items():
        if is_projected and stem in ("transverse_correlation", "transverse_structure_factor"):
            long_name = f"mixed estimate of the {long_name}"
        if is_projected and stem == "excitation_energy":
            long_name += " of H_eff"
        units = units.replace("J", OWN_UNIT) if has_own_unit else units
        for suffix, remark in _SUFFIXES.items():
            if stem + suffix in result.variables:
                result.variables[stem + suffix].attrs = {"long_name": long_name + remark, "units": units}
    return result


def is_mixed(variable: xr.DataArray) -> bool:
    return variable.attrs.get("long_name", "").startswith("mixed estimate")


def energy_unit(run: xr.Dataset) -> float:
    """`Heisenberg.unit` of the run's model. Every threshold on an energy or a time is relative to it."""
    return unit_of(json.loads(run.attrs["inputs"])["model"].get("exchange", {}).values())
