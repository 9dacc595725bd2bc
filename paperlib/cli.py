"""The command line: `paperlib reproduce`, `paperlib list` and `paperlib report`."""

import argparse
import io
import signal
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import pandas as pd

from . import checks
from .analysis.summary import format_duration
from .paper import batch, files, tables, verdicts
from .paper.parameters import PRESETS
from .paper.report import write_report
from .running.executors import Pool, count_workers, dask_executor


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="paperlib", description="Reproduce Yunoki and Sorella (2006).")
    parser.add_argument("--version", action="version", version=f"paperlib {metadata.version('paperlib')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    reproduce = commands.add_parser(
        "reproduce", help="run notebooks and write the report", allow_abbrev=False
    )
    reproduce.add_argument(
        "items", nargs="*", metavar="ITEM", help="a notebook's name or prefix (default: all)"
    )
    reproduce.add_argument("--preset", default="quick", metavar="|".join(PRESETS), help="default: quick")
    reproduce.add_argument(
        "--fresh", action="store_true", help="ignore the committed runs, but resume those in DIR"
    )
    reproduce.add_argument("--seed", type=int, metavar="N", help="default: that of the committed results")
    reproduce.add_argument("--workers", type=int, metavar="N", help="threads (default: all cores)")
    reproduce.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    reproduce.set_defaults(command=_reproduce)
    commands.add_parser("list", help="show the items and their expected times").set_defaults(command=_list)
    report = commands.add_parser(
        "report", help="rebuild report.html from finished notebooks", allow_abbrev=False
    )
    report.set_defaults(command=_report)
    for command in (reproduce, report):
        command.add_argument(
            "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
        )
    return parser


def _reproduce(arguments: argparse.Namespace) -> int:
    items = list(dict.fromkeys(map(files.find_item, arguments.items))) or list(files.notebooks())
    out = arguments.out.expanduser().resolve()
    parameters = {
        "preset": checks.choice("preset", arguments.preset, PRESETS),
        "fresh": arguments.fresh,
        "workers": count_workers(arguments.workers),
        "scheduler": arguments.scheduler,
    }
    if arguments.seed is not None:
        parameters["seed"] = checks.count("seed", arguments.seed, least=0)
    if files.lacks_runs(arguments.preset, arguments.fresh):
        print(f"paperlib: {files.NO_RUNS}", file=sys.stderr, flush=True)
    if arguments.scheduler:
        Pool(executor=dask_executor(arguments.scheduler)).room()  # waits once, and not in every notebook
    failures = batch.run_notebooks(items, out, parameters)

    if verdicts.finished_items(out):
        _report(arguments)
    for item in ("table2", "table1", "table3"):
        if item in items and item not in failures:
            table = tables.read_csv(out / "data" / "tables" / f"{item}.csv")
            print(f"\n{files.notebooks()[item].stem} ({arguments.preset} preset)\n{tables.to_text(table)}")
    for item, error in failures.items():
        kept = " The report shows its earlier result." if files.results_of(item, out) else ""
        print(f"paperlib: {item} failed: {error}{kept}", file=sys.stderr)
    return int(bool(failures))


def _list(_: argparse.Namespace) -> int:
    workers = count_workers(None)
    rows = [
        [item, path.stem, *(format_duration(batch.expected_seconds(item, p, workers)) for p in PRESETS)]
        for item, path in files.notebooks().items()
    ]
    print(tables.to_text(pd.DataFrame(rows, columns=["item", "notebook", *PRESETS])))
    print(f"\nTimes on {workers} cores for each item alone, from scratch. Together they share most runs.")
    return 0


def _report(arguments: argparse.Namespace) -> int:
    out = arguments.out.expanduser()
    print(write_report(out), *verdicts.tallies(verdicts.gather(out)), sep="\n  ")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # whose own encoding may lack μ or Δ
            stream.reconfigure(encoding="utf-8")
    arguments = _parser().parse_args(argv)
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # `kill` stops it as Ctrl-C does
    try:
        return arguments.command(arguments)
    except (ValueError, OSError) as error:
        print(f"paperlib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("paperlib: interrupted. The same command resumes from its checkpoints.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, before)
