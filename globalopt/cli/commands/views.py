"""`globalopt report` and `globalopt watch`."""

import contextlib
import gc
from pathlib import Path

import typer

from ...errors import InputError
from ...store.reader import load
from ...store.sqlite.database import FILE_NAME


def report_study(folder: Path, out: Path | None) -> None:
    # The collector would walk a long study's evaluations over and over, and find no garbage among them.
    gc.disable()
    result = load(folder)
    gc.freeze()
    gc.enable()
    home = folder if folder.is_dir() else folder.parent
    out = out or home
    if out.name == FILE_NAME:
        raise InputError(f"--out {out}: that is the name of a store. Choose another.")
    from ...report.document import write_report

    typer.echo(write_report(result, out / "report.html" if out.is_dir() else out, home.resolve().name))


def watch_study(folder: Path, port: int | None) -> None:
    from ...report.live.server import WatchServer

    with WatchServer(folder, port) as server, contextlib.suppress(KeyboardInterrupt):
        typer.echo(server.link)
        server.serve_forever()
