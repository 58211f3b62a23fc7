"""The store's tables in the current format, and the statements that write to them."""

from collections.abc import Mapping
from typing import Any, TypeAlias

FORMAT_VERSION = 2
APPLICATION_ID = 0x474F5054  # "GOPT"

# The name of one of `STATEMENTS`, and its parameters.
Statement: TypeAlias = tuple[str, Mapping[str, Any]]

# With the design, these make a job's identity. The values are those of a study that uses none of them.
CASE_DEFAULTS = {"condition": "", "fidelity": "", "repeat": 0}

REQUEST = ("number", "variables", "point", "phase", "origin", *CASE_DEFAULTS)
TIMING = ("worker", "started", "finished")
EVALUATION = (*REQUEST, "responses", "error", "traceback", *TIMING)
GRADIENTS = ("number", "gradients", "error", *TIMING)
PART = ("number", "condition", "responses", "error", "traceback", *TIMING, "gradients", "gradient_timing")
RUN = ("number", "settings", "host", "pid", "process_started", "started", "heartbeat", "ended", "reason")

_REQUEST = """variables TEXT NOT NULL, point BLOB NOT NULL, phase TEXT NOT NULL, origin TEXT NOT NULL,
    condition TEXT NOT NULL DEFAULT '', fidelity TEXT NOT NULL DEFAULT '', repeat INTEGER NOT NULL DEFAULT 0"""
_OUTCOME = """responses TEXT NOT NULL, error TEXT, traceback TEXT,
    worker TEXT NOT NULL, started REAL NOT NULL, finished REAL NOT NULL"""

# Designs, responses and gradients are JSON by name, so the tables assume nothing about objectives.
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE runs (
    number INTEGER PRIMARY KEY, settings TEXT NOT NULL, host TEXT NOT NULL, pid INTEGER NOT NULL,
    process_started REAL NOT NULL, started REAL NOT NULL, heartbeat REAL NOT NULL, ended REAL, reason TEXT
);
CREATE TABLE pending (number INTEGER PRIMARY KEY, {_REQUEST});
CREATE TABLE evaluations (position INTEGER PRIMARY KEY, number INTEGER NOT NULL UNIQUE, {_REQUEST}, {_OUTCOME});
CREATE TABLE uncounted (position INTEGER PRIMARY KEY, number INTEGER NOT NULL, {_REQUEST}, {_OUTCOME});
CREATE TABLE parts (
    number INTEGER NOT NULL, condition TEXT NOT NULL, responses TEXT NOT NULL, error TEXT, traceback TEXT,
    worker TEXT NOT NULL, started REAL NOT NULL, finished REAL NOT NULL, gradients TEXT, gradient_timing TEXT,
    PRIMARY KEY (number, condition)
);
CREATE TABLE pictures (number INTEGER PRIMARY KEY, archive BLOB NOT NULL);
CREATE TABLE gradients (
    number INTEGER PRIMARY KEY, gradients TEXT, error TEXT, worker TEXT, started REAL, finished REAL
);
"""


def _insert(table: str, columns: tuple[str, ...], conflict: str) -> str:
    values = ", ".join(f":{column}" for column in columns)
    return f"INSERT OR {conflict} INTO {table} ({', '.join(columns)}) VALUES ({values})"


STATEMENTS = {
    "start": _insert("pending", REQUEST, "REPLACE"),
    "finish": _insert("evaluations", EVALUATION, "IGNORE"),
    "settle": "DELETE FROM pending WHERE number = :number",
    "withdraw": "DELETE FROM evaluations WHERE number = :number AND error IS NOT NULL",
    "part": _insert("parts", PART, "REPLACE"),
    "drop failed parts": "DELETE FROM parts WHERE number = :number AND error IS NOT NULL",
    "uncounted": _insert("uncounted", EVALUATION, "ABORT"),
    "gradients": _insert("gradients", GRADIENTS, "IGNORE"),
    "drop gradients": "DELETE FROM gradients WHERE number = :number",
    "pictures": _insert("pictures", ("number", "archive"), "REPLACE"),
    "drop pictures": "DELETE FROM pictures WHERE number = :number",
    "fact": _insert("facts", ("key", "value"), "REPLACE"),
    "begin": _insert("runs", RUN, "ABORT"),
    "settings": "UPDATE runs SET settings = :settings WHERE number = :number",
    "beat": "UPDATE runs SET heartbeat = :heartbeat WHERE number = :number",
    "end": "UPDATE runs SET ended = :ended, reason = :reason WHERE number = :number",
}
