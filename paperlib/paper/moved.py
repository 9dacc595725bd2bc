"""Released notebooks import modules straight from `paperlib.paper`. These names lead to where they are."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

PLACES = {
    **{name: f"notebook.{name}" for name in ("parameters", "presets", "study", "tables", "verdicts")},
    **{name: f"physics.{name}" for name in ("analysis", "earlier", "families", "optima", "rvb")},
    **{name: f"report.{name}" for name in ("batch", "conclusions", "publish")},
    "columns": "notebook.liquid_tables",
    "plots": "notebook.figures",
    "forward": "physics.forward_walking",
    "rivals": "physics.competition",
    "headings": "neutrons.headings",
    "points": "neutrons.reader",
    "prose": "report.markdown",
}


class _Forwarder(MetaPathFinder, Loader):
    """Python asks it only for a module that it has not found as a file."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, module = name.rpartition(".")
        return ModuleSpec(name, self) if package == __package__ and module in PLACES else None

    def exec_module(self, module: ModuleType) -> None:
        place = PLACES[module.__name__.rpartition(".")[2]]
        sys.modules[module.__name__] = import_module(f"{__package__}.{place}")


def keep_importable() -> None:
    sys.meta_path.append(_Forwarder())
