"""The functions that a notebook defines for itself, so that they can be tested without running it."""

import ast
from types import SimpleNamespace

import nbformat

from paperlib.paper import files


def defined_in(item):
    """Its imports, functions, classes and constants."""
    cells = nbformat.read(files.notebooks()[item], 4).cells
    tree = ast.parse("\n".join(cell.source for cell in cells if cell.cell_type == "code"))
    tree.body = [
        node
        for node in tree.body
        if isinstance(node, ast.Import | ast.ImportFrom | ast.FunctionDef | ast.ClassDef)
        or (isinstance(node, ast.Assign) and ast.unparse(node.targets[0]).isupper())
    ]
    names = {}
    exec(compile(tree, item, "exec"), names)
    return SimpleNamespace(**names)
