"""`report.html`: one self-contained page with the answers first, and then every figure, table and verdict."""

import base64
from collections.abc import Collection
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from ...running.files import write_atomically
from .. import files
from ..notebook import tables, verdicts
from . import markdown
from .conclusions import conclusions


def _section(out: Path, item: str, data: xr.Dataset, items: Collection[str]) -> dict[str, Any]:
    figure, table = out / "figures" / f"{item}.png", out / "data" / "tables" / f"{item}.csv"
    notebook, found = files.notebooks()[item], verdicts.from_dataset(data)
    texts = markdown.of_notebook(notebook)
    if data.attrs.get("finding"):
        texts["finding"] = f"**Finding.** {data.attrs['finding']}"
    return {name: markdown.to_html(text, items, notebook.name) for name, text in texts.items()} | {
        "title": texts["title"],
        "preset": data.attrs["preset"],
        "figure": base64.b64encode(figure.read_bytes()).decode() if figure.is_file() else None,
        "table": tables.read_csv(table) if table.is_file() else None,
        "verdicts": verdicts.for_reading(found),
        "caveats": verdicts.caveats(found),
        "counts": verdicts.counts(found),
    }


def write_report(out: Path) -> Path:
    """From what the notebooks have left in `out`."""
    finished = verdicts.finished_items(out)
    if not finished:
        raise ValueError(
            f"out={str(out)!r} holds no results. Run `paperlib reproduce` first, or give its --out."
        )
    table = verdicts.gather(out)
    template = Path(__file__).with_suffix(".html.j2").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        sections={item: _section(out, item, data, finished) for item, data in finished.items()},
        conclusions=conclusions(table),
        presets=sorted({data.attrs["preset"] for data in finished.values()}),
        sources={label: verdicts.counts(rows) for label, rows in verdicts.by_source(table).items()},
        kinds=verdicts.VERDICTS,
        missing=[item for item in files.notebooks() if item not in finished],
    )
    write_atomically(out / "report.html", page.encode())
    return out / "report.html"
