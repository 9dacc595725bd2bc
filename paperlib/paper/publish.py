"""The last step of `make paper`: copy the finished notebooks, with their runs, into the checkout."""

import json
import re
import sys
from pathlib import Path
from typing import Any

import nbformat

from ..running.store import write_atomically
from . import families, files, last_round, parameters, verdicts
from .batch import fingerprint, own_cells


def with_outputs(notebook: nbformat.NotebookNode, executed: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """The notebook with what papermill's copy of it printed, but none of papermill's paths and times."""
    pairs = zip(own_cells(notebook), own_cells(executed), strict=True)
    for count, (cell, ran) in enumerate((pair for pair in pairs if pair[0].cell_type == "code"), 1):
        cell.execution_count, cell.outputs = count, ran.outputs
        for output in cell.outputs:
            if output.get("name") == "stderr":  # a warning starts with the kernel's temporary file
                output.text = re.sub(r".*: (?=SimulationWarning)", "", output.text)
    return notebook


def drop_python_version(model: dict[str, Any], **_: Any) -> None:
    """JupyterLab's `pre_save_hook` in `make lab`. Merely opening a notebook then changes no file."""
    if model["type"] == "notebook" and (language := model["content"]["metadata"].get("language_info")):
        model["content"]["metadata"]["language_info"] = {"name": language["name"]}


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
        seed = parameters.notebook_settings("paper", item)["seed"]
        seeds = (seed, last_round.SEED) if last_round.serves(item) else (seed,)
        if data.attrs["preset"] != "paper" or json.loads(data.attrs["parameters"])["seed"] not in seeds:
            raise ValueError(f"{item} in {out} is not the paper preset with the seed {seed}. Reproduce it.")

    store, earlier_runs = root / "data" / "runs", _runs(root)
    for item, data in finished.items():
        source = root / "notebooks" / files.notebooks()[item].name
        notebook, executed = (nbformat.read(path, 4) for path in (source, out / "notebooks" / source.name))
        if fingerprint(notebook) != fingerprint(executed):
            print(f"{source.name} was edited after its run began, so it and its results stay. Run it again.")
            continue
        write_atomically(source, f"{nbformat.writes(with_outputs(notebook, executed))}\n".encode())
        runs = [out / "data" / "runs" / f"{name}.nc" for name in data.attrs["runs"].split()]
        for path in filter(
            Path.is_file, [*files.results_of(item, out), *runs]
        ):  # other runs were only loaded
            write_atomically(root / path.relative_to(out), path.read_bytes())
    for name in earlier_runs - _runs(root):
        (store / name).unlink(missing_ok=True)

    verdicts.gather(root)
    states = root / "data" / "states.json"
    earlier = states.read_text(encoding="utf-8") if states.is_file() else "[]"
    states.write_text(families.catalogue(verdicts.finished_items(root).values(), earlier), encoding="utf-8")


if __name__ == "__main__":
    publish(Path(sys.argv[1]))
