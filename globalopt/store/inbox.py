"""Messages to a study from any host that shares its folder. Only the coordinator writes to the store.

Each is a small file that appears whole, by a rename. So none needs a lock, and one can wait for the next run.
"""

import contextlib
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..problem.variable import Design

_STOP, _BUDGET, _DESIGN = "stop", "budget.json", "design-"
_MAX_BYTES = 10_000_000


class Inbox:
    def __init__(self, results: Path) -> None:
        self._folder = results / "inbox"

    def send_design(self, design: Design) -> None:
        self._write(f"{_DESIGN}{time.time_ns()}-{os.urandom(4).hex()}.json", dict(design))

    def designs(self) -> Iterator[tuple[Path, Any]]:
        """Oldest first. Whoever has stored one deletes its file."""
        with contextlib.suppress(OSError):
            for name in sorted(each for each in os.listdir(self._folder) if each.startswith(_DESIGN)):  # noqa: PTH208
                yield self._folder / name, self._read(name)

    def send_stop(self) -> None:
        """It stands until the study is run or submitted again, so that it also ends a chain of batch jobs."""
        self._write(_STOP, {})

    @property
    def stopped(self) -> bool:
        return os.path.exists(self._folder / _STOP)  # noqa: PTH110 (it never raises)

    def clear_stop(self) -> None:
        with contextlib.suppress(OSError):
            (self._folder / _STOP).unlink()

    def send_budget(self, budget: int, last: int) -> None:
        """`last` is that of the latest run, which an earlier message may have set."""
        replaces, _ = self._budget() or (last, last)
        self._write(_BUDGET, {"replaces": replaces, "budget": budget})

    def budget(self, declared: int) -> int:
        """The budget that was sent, which holds over resumes until the study declares another than it did then."""
        replaces, sent = self._budget() or (declared, declared)
        return sent if replaces == declared else declared

    def pending_budget(self) -> int | None:
        """The one that was last sent, if any."""
        return found[1] if (found := self._budget()) else None

    def clear_outdated_budget(self, declared: int) -> None:
        if (found := self._budget()) and found[0] != declared:
            with contextlib.suppress(OSError):
                (self._folder / _BUDGET).unlink()

    def _budget(self) -> tuple[int, int] | None:
        found = self._read(_BUDGET)
        numbers = [found.get(key) for key in ("replaces", "budget")] if isinstance(found, dict) else [None]
        return (
            (found["replaces"], found["budget"]) if all(type(n) is int and n > 0 for n in numbers) else None
        )

    def _read(self, name: str) -> Any:
        """None for one that is missing or damaged."""
        try:
            with (self._folder / name).open("rb") as file:
                return json.loads(file.read(_MAX_BYTES))
        except (OSError, ValueError, RecursionError):
            return None

    def _write(self, name: str, message: Any) -> None:
        draft = self._folder / f".{os.urandom(4).hex()}"
        try:
            self._folder.mkdir(exist_ok=True)
            draft.write_text(json.dumps(message))
            draft.replace(self._folder / name)
        except OSError as error:
            raise InputError(
                f"{self._folder}: cannot leave a message for the study: {error.strerror}."
            ) from None
