"""Room set aside beside the store, for what finishes after the disk has filled.

The file is written in place, so using it needs no new blocks. The next run moves its rows into the store.
"""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .migrations import reserve_row
from .schema import Statement

FILE_NAME = "study.reserve"
_SIZE = 4_000_000


class Reserve:
    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._used = 0

    def allocate(self) -> None:
        with contextlib.suppress(OSError), self._path.open("wb", buffering=0) as file:
            # Random bytes, since a compressing file system keeps no room for zeros.
            file.write(b"\n" + os.urandom(_SIZE))

    def keep(self, rows: Sequence[Statement]) -> None:
        line = json.dumps(rows, default=lambda blob: {"hex": blob.hex()}).encode() + b"\n"
        with self._path.open("r+b") as file:
            file.seek(self._used)
            file.write(line + b"\n")  # a blank line ends the records
            file.flush()
            os.fsync(file.fileno())
        self._used += len(line)

    def kept(self) -> Iterator[Statement]:
        with contextlib.suppress(FileNotFoundError, ValueError), self._path.open("rb") as file:
            for line in file:
                yield from (reserve_row(*row) for row in json.loads(line, object_hook=_with_bytes))

    def release(self) -> None:
        if not self._used:
            with contextlib.suppress(OSError):
                self._path.unlink()


def _with_bytes(table: dict[str, Any]) -> Any:
    return bytes.fromhex(table["hex"]) if table.keys() == {"hex"} else table
