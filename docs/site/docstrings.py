"""From a docstring to its entry in the reference: plain signs, links to the manual, and every argument."""

import inspect
import re
import tomllib
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util import logging

MEANINGS = tomllib.loads(Path(__file__).with_name("arguments.toml").read_text(encoding="utf-8"))


def escape_bars(line: str) -> str:
    """In a docstring, |ψ⟩ is a state and Q* a wavevector. Sphinx would take both signs for markup."""
    return re.sub(r"(`.*?`)|\||(?<=[Qq])\*", lambda found: found[1] or "\\" + found[0], line)


def link_pages(line: str) -> str:
    return re.sub(r"`(docs/[\w/]+)\.md`", r":doc:`/\1`", line)


def unnamed_arguments(path: str, thing: object, text: str) -> list[str]:
    """A field for each argument that the text leaves out. One without a meaning fails the build."""
    call, fields = path.split(".")[-1], []
    for name in inspect.signature(thing).parameters:
        if name == "self" or re.search(f"`{name}[`=\\[]", text):
            continue
        if meaning := MEANINGS.get(f"{call}.{name}", MEANINGS.get(name)):
            fields.append(f":param {name}: {meaning}")
        else:
            logging.getLogger(__name__).warning(f"Nothing explains the argument {name} of {path}.")
    return fields


def rewrite(app: Sphinx, what: str, path: str, thing: object, options: object, lines: list[str]) -> None:
    is_helper = re.match(r"paperlib\.paper\.[a-z_]+\.", path)  # these serve the notebooks, and may change
    if what in ("function", "method", "class") and not is_helper and not path.endswith("Warning"):
        lines += ["", *unnamed_arguments(path, thing, " ".join(lines)), ""]
    lines[:] = [link_pages(escape_bars(line)) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", rewrite)
