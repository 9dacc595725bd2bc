"""The last step of `make paper`: copy the finished notebooks, with their runs, into the checkout."""

import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

import nbformat

from .. import files
from ..notebook import presets, verdicts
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


def _runs(root: Path) -> set[str]:
    return {
        f"{name}.nc" for data in verdicts.finished_items(root).values() for name in data.attrs["runs"].split()
    }


def publish(out: Path, root: Path = files.ROOT) -> None:
    """Replace the results of the items that have finished in `out`, and delete the runs that they outdate."""
    finished = verdicts.finished_items(out)
    if not finished:
        raise ValueError(f"{out} holds no results. Run `paperlib reproduce --preset paper` first.")
    for item, data in finished.items():
        seed = presets.notebook_settings("paper", item)["seed"]
        if data.attrs["preset"] != "paper" or json.loads(data.attrs["parameters"])["seed"] != seed:
            raise ValueError(f"{item} in {out} is not the paper preset with the seed {seed}. Reproduce it.")

    store, earlier_runs = root / "data" / "runs", _runs(root)
    store.mkdir(parents=True, exist_ok=True)
    for name in _runs(out):
        if (out / "data" / "runs" / name).is_file():  # otherwise it was loaded from the checkout
            shutil.copy(out / "data" / "runs" / name, store)
    for item in finished:
        for path in (
            path for folder in ("data", "data/tables", "figures") for path in out.glob(f"{folder}/{item}.*")
        ):
            (root / path.relative_to(out)).parent.mkdir(exist_ok=True)
            shutil.copy(path, root / path.relative_to(out))
        name = files.notebooks()[item].name
        nbformat.write(tidy(nbformat.read(out / "notebooks" / name, 4)), root / "notebooks" / name)
    for name in earlier_runs - _runs(root):
        (store / name).unlink(missing_ok=True)

    verdicts.gather(root)
    states = root / "data" / "states.json"
    earlier = states.read_text(encoding="utf-8") if states.is_file() else "[]"
    states.write_text(optima.catalogue(verdicts.finished_items(root).values(), earlier), encoding="utf-8")


if __name__ == "__main__":
    publish(Path(sys.argv[1]))
