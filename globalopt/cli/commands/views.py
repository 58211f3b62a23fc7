"""`globalopt export`, `report` and `watch`, of one study or a sweep."""

import contextlib
import gc
import sys
from pathlib import Path

import typer

from ...errors import InputError
from ...report.explorer import Cases
from ...report.sweep import load_cases
from ...results.export import Exported, export_csv, export_json
from ...store.reader import load
from ...store.sqlite.database import FILE_NAME
from .status import sweep_index


def _load(folder: Path) -> Cases:
    # The collector would walk a long study's evaluations over and over, and find no garbage among them.
    gc.disable()
    try:
        return load_cases(folder, index) if (index := sweep_index(folder)) else {"": ({}, load(folder))}
    finally:
        gc.freeze()
        gc.enable()


def export_study(folder: Path, as_json: bool) -> None:
    parts = []
    for name, (settings, result) in _load(folder).items():
        front = result.front if result.formulation.several else None
        variables = [each.name for each in result.formulation.variables]
        parts.append(Exported(result._recorded, variables, front, {"case": name, **settings} if name else {}))
    (export_json if as_json else export_csv)(parts, sys.stdout)


def report_study(folder: Path, out: Path | None) -> None:
    cases = _load(folder)
    home = folder if folder.is_dir() else folder.parent
    out = out or home
    if out.name == FILE_NAME:
        raise InputError(f"--out {out}: that is the name of a store. Choose another.")
    from ...report.document import write_report, write_sweep_report

    path, name = out / "report.html" if out.is_dir() else out, home.resolve().name
    if "" in cases:
        typer.echo(write_report(cases[""][1], path, name))
    else:
        typer.echo(write_sweep_report(cases, len(sweep_index(folder)), path, name))


def watch_study(folder: Path, port: int | None) -> None:
    from ...report.live.server import WatchServer

    with WatchServer(folder, port, sweep_index(folder)) as server, contextlib.suppress(KeyboardInterrupt):
        typer.echo(server.link)
        server.serve_forever()
