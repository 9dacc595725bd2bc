"""One execution of a notebook, from its parameters to the files that it leaves."""

import io
import json
import logging
import warnings
from collections.abc import MutableMapping
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

from ... import checks
from ...running.files import write_atomically, write_dataset
from ...running.provenance import provenance, to_json
from .. import files
from ..physics import optima
from . import figures, tables, verdicts
from .judge import Judge
from .parameters import Parameters
from .run_log import RunLog
from .runs import Runs


class Study(Runs, Judge):
    """Checks a notebook's parameters in `namespace`, and fills those left at None from the preset.

    `Runs` gives it the methods that set up runs, and `Judge` those that record verdicts. Its own write the
    notebook's files.
    """

    def __init__(self, item: str, namespace: MutableMapping[str, Any]) -> None:
        parameters = Parameters(item, namespace)
        Runs.__init__(self, parameters)
        Judge.__init__(self, parameters.out)
        self.item, self.out = item, parameters.out

        figures.use_style()
        warnings.simplefilter("always", checks.SimulationWarning)  # also when a cell is run again
        self._run_log, log = RunLog(), logging.getLogger("paperlib")
        log.handlers, log.propagate = [self._run_log], False
        log.setLevel(logging.DEBUG)

        print(
            ", ".join(f"{name} = {value}" for name, value in parameters.physics.items() if value is not None)
        )
        if files.lacks_runs(self.preset, bool(parameters.values.get("fresh"))):
            print(files.NO_RUNS, flush=True)

    def figure(self, figure: Figure) -> None:
        """Show the figure, and write it to `figures/`."""
        for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {"Software": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, metadata=metadata)
            write_atomically(self.out / "figures" / f"{self.item}.{kind}", buffer.getvalue())
        plt.close(figure)
        display(Image(buffer.getvalue(), width=round(100 * figure.get_figwidth())))

    def table(self, table: pd.DataFrame) -> None:
        """Print a table of text, and write it to `data/tables/` as CSV and LaTeX."""
        folder = self.out / "data" / "tables"
        write_atomically(folder / f"{self.item}.csv", table.to_csv(index=False).encode())
        write_atomically(folder / f"{self.item}.tex", tables.to_latex(table).encode())
        print(tables.to_text(table))

    def finish(self, data: xr.Dataset, finding: str = "", **fixed: Any) -> None:
        """Write the notebook's dataset with its verdicts. Print those, and the settings of its runs.

        A `finding` describes the published results. It is shown only for the parameters that gave them: the
        `paper` preset's with its seed, an effort of 1, and the `fixed` values of the others.
        """
        self._parameters.warn_if_changed()
        finding = finding.strip() if self._parameters.are_as_published(fixed) else ""
        data = data.merge(verdicts.as_dataset(list(self._verdicts.values())))
        data.attrs = provenance() | {
            "preset": self.preset,
            "parameters": to_json(self._parameters.physics),
            "finding": finding,
            "states": json.dumps([optima.entry(*key, state) for key, state in self._states.items()]),
            "runs": " ".join(self._run_log.cpu_times),
            "cpu_time": sum(self._run_log.cpu_times.values(), 0.0),
        }
        write_dataset(self.out / "data" / f"{self.item}.nc", data)
        verdicts.gather(self.out)
        table = verdicts.from_dataset(data)
        if self._run_log.cpu_times:
            print(self._run_log, end="\n\n" if len(table) else "\n")
        if len(table):
            print(verdicts.as_text(table))
        if finding:
            display(Markdown(f"**Finding.** {finding}"))
