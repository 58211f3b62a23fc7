"""The store's file: making it, and opening it safely."""

import contextlib
import errno
import fcntl
import os
import sqlite3
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

from ...errors import InputError
from .rows import fact
from .schema import APPLICATION_ID, FORMAT_VERSION, SCHEMA, STATEMENTS

# Runs one statement and gives all its rows.
Query: TypeAlias = Callable[[str], list[Any]]

FILE_NAME = "study.db"


def initialize(connection: sqlite3.Connection, facts: Mapping[str, Any]) -> None:
    connection.executescript(f"BEGIN; {SCHEMA}")
    connection.executemany(STATEMENTS["fact"], [fact(key, value)[1] for key, value in facts.items()])
    connection.execute("COMMIT")


def create(path: Path, facts: Mapping[str, Any]) -> None:
    """The file appears whole or not at all, so an empty or partial one is known to be damaged."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.touch()
            with contextlib.closing(connect(draft, "rw", patience=0)) as connection:
                initialize(connection, facts)
            _publish(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, sqlite3.Error) as error:
        cause = (
            "a file is in the way"
            if isinstance(error, FileExistsError)
            else getattr(error, "strerror", error)
        )
        raise InputError(f"{path.parent}: cannot make the results folder: {cause}.") from None


def _publish(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)  # unlike a rename, never replaces another coordinator's new store
    except OSError:
        if not path.exists():
            draft.rename(path)


def connect(path: Path, mode: Literal["ro", "rw"], patience: float) -> sqlite3.Connection:
    """Statements wait up to `patience` seconds for another process's transaction."""
    address = f"{path.absolute().as_uri()}?mode={mode}{'' if _has_locks(path.parent) else '&vfs=unix-none'}"
    return sqlite3.connect(address, patience, isolation_level=None, check_same_thread=False, uri=True)


def _has_locks(folder: Path) -> bool:
    """Lustre and NFS are often mounted without them."""
    try:
        # Not the store's own file: closing that would drop this process's locks on it.
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return True


def check_format(path: Path | None, query: Query) -> int:
    """Returns its version."""
    owner, version = (query(f"PRAGMA {key}")[0][0] for key in ("application_id", "user_version"))
    if owner != APPLICATION_ID:
        raise damaged(path, "it is empty or is another program's file")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has store format {version}, and this globalopt reads up to {FORMAT_VERSION}. Upgrade it."
        )
    if version < 1:
        raise damaged(path, "it has no format version")
    return int(version)


def damaged(path: Path | None, cause: object) -> InputError:
    return InputError(
        f"{path}: the store is damaged: {cause}. It was left as it is; restore a copy, or use another folder."
    )


@contextlib.contextmanager
def diagnosing(path: Path | None) -> Iterator[None]:
    """Turns what a bad file causes while it is read into one message."""
    try:
        yield
    except InputError:
        raise
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(_ACCESS_FAULTS):
            raise InputError(f"{path}: cannot use the store: {error}.") from None
        raise damaged(path, error) from None
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise damaged(path, f"a record is unreadable ({error!r})") from None


_ACCESS_FAULTS = (
    "SQLITE_BUSY",
    "SQLITE_CANTOPEN",
    "SQLITE_READONLY",
    "SQLITE_IOERR",
    "SQLITE_FULL",
    "SQLITE_PERM",
)
