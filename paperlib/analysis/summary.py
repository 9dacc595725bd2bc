"""Numbers and results as people read them."""

import html
import math
from collections import Counter
from collections.abc import Iterator
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from . import correlations
from .blocks import estimate
from .labels import LABELS, is_mixed

Row = tuple[str, str]

_HEADLINES = (
    "start_energy",
    "start_variance",
    "energy",
    "variance",
    "extrapolated_energy",
    "energy_difference",
    "fidelity",
    "k_inverse",
    "bias",
    "ground_energy",
    "moment",
    "gap",
    "bandwidth",
    "limit",
    "degeneracy",
)
_DIAGNOSTICS = {
    "weight_efficiency": ".2f",
    "forward_families": ".1f",
    "independent_samples": ".0f",
    "chi2": ".1f",
    "dof": ".0f",
}
MOST_ROWS = 12  # of parameters or momenta
UNDETERMINED = (
    "These parameters can change, alone or together, without changing the state. The state and its energy "
    "are still well defined. To fix their values, choose a larger lattice or free fewer parameters."
)


class Summary(str):
    """Text that Jupyter shows as a table."""

    _title: str
    _rows: list[Row]

    @classmethod
    def of(cls, title: str, rows: list[Row]) -> Self:
        width = max(len(label) for label, _ in rows)
        text = cls("\n".join([title, *(f"  {label:{width}}  {value}" for label, value in rows)]))
        text._title, text._rows = title, rows
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        cell = '<td style="text-align: left">{}</td>'
        rows = "".join(
            f"<tr>{''.join(cell.format(html.escape(text)) for text in row)}</tr>" for row in self._rows
        )
        title = f'<th colspan="2" style="text-align: left">{html.escape(self._title)}</th>'
        return f"<table><tr>{title}</tr>{rows}</table>"


def summary(run: xr.Dataset) -> str:
    """The main numbers of any result and its warnings: a few lines as text, and a table in Jupyter.

    A value that is missing is printed with the reason.
    """
    if not isinstance(run, xr.Dataset):
        raise ValueError(f"summary needs a result such as run_vmc's, not a {type(run).__name__}.")
    rows = [*_headlines(run), *_parameters(run), *_peaks(run), *_steps(run), *_excitations(run)]
    rows += _diagnostics(run)
    arrays = [name for name in LABELS if name in run.data_vars and run[name].ndim]
    arrays = [name for name in arrays if not name.startswith(("rare_", "probed_"))]  # the warnings' own
    if arrays:
        rows.append(("arrays", ", ".join(arrays)))
    if not rows:
        raise ValueError("This Dataset holds none of paperlib's results. Print it instead.")
    if "warnings" in run.attrs:
        rows += [("warning", doubt) for doubt in run.attrs["warnings"].splitlines()] or [("warnings", "none")]
    return Summary.of(run.attrs.get("title", "result"), rows)


def _value(run: xr.Dataset, name: str) -> str:
    value, error = float(run[name]), float(run.get(f"{name}_error", 0))
    if np.isnan(value):
        return f"none: {run.excitation_status.item() if 'excitation_status' in run else 'see the warning'}"
    return format_estimate(value, error) + (" (no error bar: see the warning)" if np.isnan(error) else "")


def _headlines(run: xr.Dataset) -> Iterator[Row]:
    for name in _HEADLINES:
        if name in run and not run[name].ndim:
            yield run[name].attrs.get("long_name", LABELS[name][0]), _value(run, name)
    if "variance_blocks" in run and run.variance_blocks.ndim == 1 and np.isfinite(run.energy):
        yield "V-score", format_estimate(*estimate(run.variance_blocks / run.energy**2))


def _parameters(run: xr.Dataset) -> Iterator[Row]:
    if "parameters" in run and "parameter" in run.dims:
        names = run.parameter.values.tolist()
        for name in names[:MOST_ROWS]:
            yield name, _value(run.sel(parameter=name), "parameters")
        if len(names) > MOST_ROWS:
            yield "…", f"{len(names) - MOST_ROWS} more in `parameters`"
        if np.isinf(run.get("parameters_error", 0)).any():
            yield "undetermined", UNDETERMINED


def _peaks(run: xr.Dataset) -> Iterator[Row]:
    for name, label in (("structure_factor", "S(q)"), ("transverse_structure_factor", "transverse S(q)")):
        if name in run and run[name].dims == ("n1", "n2") and np.isfinite(run[name]).any():
            rounded = run[name].round(6)  # of equal peaks, always the first
            peak = run.isel(correlations.peak(rounded) if name == "structure_factor" else rounded.argmax(...))
            remark = " (mixed estimate)" if is_mixed(run[name]) else ""
            yield (
                f"largest {label}, at (n1, n2) = ({int(peak.n1)}, {int(peak.n2)})",
                _value(peak, name) + remark,
            )


def _steps(run: xr.Dataset) -> Iterator[Row]:
    if 0 < run.sizes.get("magnetisation", 0) <= MOST_ROWS:
        for step in (run.isel(magnetisation=n) for n in range(run.sizes["magnetisation"])):
            yield f"field of the step to 2Sᶻ/L = {float(step.magnetisation):.4g}", _value(step, "field")


def _excitations(run: xr.Dataset) -> Iterator[Row]:
    if "excitation_status" not in run:
        return
    if 0 < run.sizes.get("momentum", 0) <= MOST_ROWS:
        for one in (run.isel(momentum=n) for n in range(run.sizes["momentum"])):
            yield f"excitation energy at ({int(one.n1)}, {int(one.n2)})", _value(one, "excitation_energy")
    else:
        counts = Counter(run.excitation_status.values.ravel().tolist()).most_common()
        of = "" if "momentum" in run.dims else " of H_eff"
        yield f"excitation energies{of}", "; ".join(f"{count} {status}" for status, count in counts)


def _diagnostics(run: xr.Dataset) -> Iterator[Row]:
    for name, digits in _DIAGNOSTICS.items():
        if name in run and not run[name].ndim and np.isfinite(run[name]):
            yield LABELS[name][0], format(float(run[name]), digits)


def format_estimate(value: ArrayLike, error: ArrayLike = 0.0) -> str:
    """As in -0.44929(2): one digit of the error, or two if it starts with 1."""
    mean, sigma = float(np.asarray(value)), float(np.asarray(error))
    if sigma == math.inf:
        return f"{mean:.3g} (undetermined)"
    if not (math.isfinite(mean) and 0 < sigma < math.inf):
        return f"{mean:.8g}"
    decimals = max(0, -math.floor(math.log10(sigma / 1.95)))
    return f"{mean:.{decimals}f}({sigma * 10**decimals:.0f})"


def format_duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{max(seconds, 1):.0f} s"
    if seconds > 3.156e7:
        return f"{seconds / 3.156e7:.3g} years"
    return f"{seconds / 60:.0f} min" if seconds < 99.5 * 60 else f"{seconds / 3600:.1f} h"
