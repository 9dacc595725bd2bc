"""The last step of `make paper`: copy a finished run of every notebook into the checkout."""

import re
import shutil
import sys
from pathlib import Path
from typing import Any

import nbformat

from .. import files
from ..notebook import verdicts
from ..physics import optima
from .batch import KERNEL

METADATA = {"kernelspec": KERNEL, "language_info": {"name": "python"}}


def tidy(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Without papermill's traces: the injected parameters, paths and times."""
    notebook.cells = [
        cell for cell in notebook.cells if "injected-parameters" not in cell.metadata.get("tags", [])
    ]
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":  # a warning starts with the kernel's temporary file
                output.text = re.sub(r".*: (?=SimulationWarning)", "", output.text)
    for count, cell in enumerate((cell for cell in notebook.cells if cell.cell_type == "code"), 1):
        cell.execution_count = count
    notebook.metadata = METADATA
    return notebook


def keep_metadata(model: dict[str, Any], **_: Any) -> None:
    """JupyterLab's `pre_save_hook` in `make lab`. Merely opening a notebook then changes no file."""
    if model["type"] == "notebook" and "content" in model:
        model["content"]["metadata"] = METADATA


def publish(out: Path, root: Path = files.ROOT) -> None:
    finished = verdicts.finished_items(out)
    lacking = [item for item in files.notebooks() if item not in finished or finished[item].preset != "paper"]
    if lacking:
        raise ValueError(f"{out} lacks the paper preset of {', '.join(lacking)}. Reproduce those first.")
    runs = {f"{name}.nc" for data in finished.values() for name in data.attrs["runs"].split()}
    (root / "data" / "runs").mkdir(parents=True, exist_ok=True)
    for name in runs:
        if (out / "data" / "runs" / name).is_file():  # otherwise it was loaded from the checkout
            shutil.copy(out / "data" / "runs" / name, root / "data" / "runs")
    for unused in (path for path in (root / "data" / "runs").glob("*.nc") if path.name not in runs):
        unused.unlink()
    for folder in ("data", "figures"):
        shutil.copytree(
            out / folder, root / folder, ignore=shutil.ignore_patterns("runs"), dirs_exist_ok=True
        )
    states = root / "data" / "states.json"
    earlier = states.read_text(encoding="utf-8") if states.is_file() else "[]"
    states.write_text(optima.catalogue(finished.values(), earlier), encoding="utf-8")
    for source in files.notebooks().values():
        nbformat.write(
            tidy(nbformat.read(out / "notebooks" / source.name, 4)), root / "notebooks" / source.name
        )


if __name__ == "__main__":
    publish(Path(sys.argv[1]))
