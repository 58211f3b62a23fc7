"""Brings a store of an older format up to the current one. Only the coordinator does so, when it first writes."""

import contextlib
import logging
import os
import shutil
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .schema import CASE_DEFAULTS, FORMAT_VERSION, GRADIENTS, TIMING, Statement

logger = logging.getLogger(__name__)

# The statements that lead from each format to the next. They are history: never derive them from the schema.
_STEPS = {
    1: [
        *(
            f"ALTER TABLE {table} ADD COLUMN {column}"
            for table in ("pending", "evaluations")
            for column in (
                "condition TEXT NOT NULL DEFAULT ''",
                "fidelity TEXT NOT NULL DEFAULT ''",
                "repeat INTEGER NOT NULL DEFAULT 0",
            )
        ),
        """CREATE TABLE uncounted (
            position INTEGER PRIMARY KEY, number INTEGER NOT NULL, variables TEXT NOT NULL, point BLOB NOT NULL,
            phase TEXT NOT NULL, origin TEXT NOT NULL, condition TEXT NOT NULL DEFAULT '',
            fidelity TEXT NOT NULL DEFAULT '', repeat INTEGER NOT NULL DEFAULT 0, responses TEXT NOT NULL,
            error TEXT, traceback TEXT, worker TEXT NOT NULL, started REAL NOT NULL, finished REAL NOT NULL
        )""",
        """CREATE TABLE parts (
            number INTEGER NOT NULL, condition TEXT NOT NULL, responses TEXT NOT NULL, error TEXT, traceback TEXT,
            worker TEXT NOT NULL, started REAL NOT NULL, finished REAL NOT NULL, gradients TEXT, gradient_timing TEXT,
            PRIMARY KEY (number, condition)
        )""",
    ],
}

# Format 1 kept the parameters in its reserve file by position.
_POSITIONS = {
    "finish": ("number", "variables", "point", "phase", "origin", "responses", "error", "traceback", *TIMING),
    "settle": ("number",),
    "gradients": GRADIENTS,
}


def migrate(connection: sqlite3.Connection, path: Path, version: int) -> None:
    """Runs within the caller's transaction, before its first write, so a kill leaves the old format whole."""
    copy = path.with_name(f"{path.stem}.format-{version}{path.suffix}")
    _copy(connection, path, copy)
    for step in range(version, FORMAT_VERSION):
        for statement in _STEPS[step]:
            connection.execute(statement)
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    logger.info("%s: moving to store format %d. The old file is kept as %s.", path, FORMAT_VERSION, copy.name)


def _copy(connection: sqlite3.Connection, path: Path, copy: Path) -> None:
    """Through the connection, since closing a second handle on the file would drop this process's locks."""
    draft = copy.with_name(f".{copy.name}")
    try:
        with draft.open("wb") as file:
            shutil.copymode(path, draft)
            file.write(connection.serialize())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(copy)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise sqlite3.OperationalError(
            f"no copy could be made before its migration: {error.strerror}"
        ) from None


def reserve_row(name: str, parameters: dict[str, Any] | Sequence[Any]) -> Statement:
    """A row from the reserve file of any format, as the current statements take it."""
    if isinstance(parameters, dict):
        return name, parameters
    return name, CASE_DEFAULTS | dict(zip(_POSITIONS[name], parameters, strict=True))
