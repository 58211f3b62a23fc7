"""Standard output is for results; everything else goes to standard error."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from ..errors import InputError, StudyError


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the live display stands in for standard error while it shows.
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + printable(self.format(record)), file=sys.stderr, flush=True)


def log_to_terminal() -> None:
    logger = logging.getLogger("globalopt")
    logger.handlers, logger.propagate = [_Handler()], False
    logger.setLevel(logging.INFO)


def printable(text: str) -> str:
    """Without the control characters by which a name or a solver's message could command the terminal."""
    return "".join(each if each.isprintable() or each in "\n\t" else " " for each in text)


def exit_status(error: InputError | StudyError) -> int:
    return 2 if isinstance(error, InputError) else 1


def complain(error: InputError | StudyError) -> int:
    print(printable(str(error)), file=sys.stderr)
    return exit_status(error)


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Sends what a model prints, from Python or from compiled code, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
