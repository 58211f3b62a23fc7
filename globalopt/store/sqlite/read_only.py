"""Queries a store without ever writing to it."""

import contextlib
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ...errors import InputError
from .database import Query, connect, diagnosing

_PATIENCE_SECONDS = 60.0
_STILL_SECONDS = 0.3
_TRIES = 5

T = TypeVar("T")


def read_only(path: Path, read: Callable[[Query], T]) -> T:
    """What `read` makes of the store."""
    tries = _TRIES
    while True:
        with diagnosing(path):
            connection = ReadOnlyConnection(path)
        try:
            with diagnosing(path), contextlib.closing(connection):
                return read(connection.query)
        except InputError:
            # Without locks, a read that a commit cuts through looks like damage.
            if not ((tries := tries - 1) and connection.disturbed):
                raise


class ReadOnlyConnection:
    """Where locks do not reach between hosts, a commit under way looks like a killed coordinator's remains, and
    undoing it would ruin the store. So a failed query is tried again while the files still change, and what
    is really left over is undone in a private copy.
    """

    def __init__(self, path: Path) -> None:
        self._files = (path, path.with_name(f"{path.name}-journal"))
        self._stack = contextlib.ExitStack()
        self._connection = self._open(path, "ro")
        self._copied = False
        self._first_state = self._state()

    @property
    def disturbed(self) -> bool:
        """Whether the files have been written to since it opened them."""
        return self._state() != self._first_state

    def query(self, statement: str) -> list[Any]:
        began = changed = time.monotonic()
        seen = None
        while True:
            try:
                return self._connection.execute(statement).fetchall()
            except sqlite3.DatabaseError:
                now = time.monotonic()
                if self._copied or now - began > _PATIENCE_SECONDS:
                    raise
            if (state := self._state()) != seen:
                seen, changed = state, now
            elif now - changed > _STILL_SECONDS:
                self._switch_to_copy()
            time.sleep(0.001)

    def close(self) -> None:
        self._stack.close()

    def _open(self, path: Path, mode: Any) -> sqlite3.Connection:
        return self._stack.enter_context(contextlib.closing(connect(path, mode, _PATIENCE_SECONDS)))

    def _state(self) -> list[tuple[int, int]]:
        state = []
        for file in self._files:
            with contextlib.suppress(FileNotFoundError):
                status = file.stat()
                state.append((status.st_mtime_ns, status.st_size))
        return state

    def _switch_to_copy(self) -> None:
        folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        for file in self._files:
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(file, folder / file.name)
        self._connection, self._copied = self._open(folder / self._files[0].name, "rw"), True
