"""`report.html`: one self-contained page with every claim, figure, table and verdict."""

import base64
import re
from pathlib import Path

import jinja2
import nbformat
import xarray as xr
from markupsafe import Markup, escape

from ..running.files import write_atomically
from . import files, tables, verdicts


def _prose(notebook: Path, data: xr.Dataset) -> dict[str, Markup]:
    """The notebook's title, its paragraphs that open with **Claim.**, and the finding of its run."""
    cells = [cell.source for cell in nbformat.read(notebook, 4).cells if cell.cell_type == "markdown"]
    paragraphs, lead = "\n\n".join(cells).split("\n\n"), "**Claim.**"
    texts = {
        "title": paragraphs[0].lstrip("# "),
        "claim": " ".join(p.removeprefix(lead) for p in paragraphs if p.startswith(lead)),
        "finding": data.attrs.get("finding", ""),
    }
    return {
        name: Markup(re.sub(r"`(.+?)`", r"<code>\1</code>", escape(text))) for name, text in texts.items()
    }


def write_report(out: Path) -> Path:
    """From what the notebooks have left in `out`."""
    finished = verdicts.finished_items(out)
    if not finished:
        raise ValueError(
            f"out={str(out)!r} holds no results. Run `paperlib reproduce` first, or give its --out."
        )
    sections = []
    for item, data in finished.items():
        figure, table = out / "figures" / f"{item}.png", out / "data" / "tables" / f"{item}.csv"
        found = verdicts.from_dataset(data)
        sections.append(
            _prose(files.notebooks()[item], data)
            | {
                "item": item,
                "preset": data.attrs["preset"],
                "figure": base64.b64encode(figure.read_bytes()).decode() if figure.is_file() else None,
                "table": tables.read_csv(table) if table.is_file() else None,
                "verdicts": verdicts.for_reading(found),
                "tally": verdicts.tally(found),
            }
        )
    template = Path(__file__).with_suffix(".html.j2").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        sections=sections,
        presets=sorted({data.attrs["preset"] for data in finished.values()}),
        counts=verdicts.gather(out)["verdict"].value_counts(),
        kinds=verdicts.VERDICTS,
        missing=[item for item in files.notebooks() if item not in finished],
    )
    write_atomically(out / "report.html", page.encode())
    return out / "report.html"
