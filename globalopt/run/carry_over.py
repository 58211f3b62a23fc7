"""Starts a changed problem in the folder of the old one, whose evaluations become its warm start."""

import contextlib
import logging
from itertools import count
from pathlib import Path

from ..earlier.sources import read_earlier
from ..errors import ChangedProblemError, InputError
from ..results.evaluation import Evaluation
from ..simulation.problem import Problem
from ..store.reader import REFUTED, read_folder
from ..store.sqlite.database import FILE_NAME
from ..store.writer import Store

logger = logging.getLogger(__name__)

_PREFIX = "previous-"


def carried_over(folder: Path, problem: Problem, accept_changes: bool) -> tuple[Store, list[Evaluation]]:
    """The store, and the old evaluations that it does not hold yet. Nothing is moved unless they can be taken."""
    try:
        store = Store(folder, problem, accept_changes)
    except ChangedProblemError:
        _try_reading(folder, problem)
        _move_aside(folder)
        store = Store(folder, problem, accept_changes)
    ledger = store.contents.ledger
    # An empty store takes them whether or not it was made just now, since a kill may have come in between.
    return store, [] if ledger.earlier or ledger.evaluations else _previous(folder, problem)


def _try_reading(folder: Path, problem: Problem) -> None:
    """Only for its errors: its warnings come when the evaluations are read from their new place."""
    reader = logging.getLogger(read_earlier.__module__)
    was_disabled, reader.disabled = reader.disabled, True
    try:
        read_earlier(folder, problem, added_variables=True)
    finally:
        reader.disabled = was_disabled


def _previous(folder: Path, problem: Problem) -> list[Evaluation]:
    """From the latest problem back to one whose simulation refuted those before it. Successes come first."""
    found: list[Evaluation] = []
    for place in sorted(
        folder.glob(f"{_PREFIX}*/"), key=lambda each: (len(each.name), each.name), reverse=True
    ):
        with contextlib.suppress(InputError):  # an older problem may have nothing in common with this one
            found += read_earlier(place, problem, added_variables=True)
            if read_folder(place).facts.get(REFUTED):
                break
    return sorted(found, key=lambda each: each.failed)


def _move_aside(folder: Path) -> None:
    """The store goes last, so that a kill leaves the change to be found again."""
    aside = next(place for n in count(1) if not ((place := folder / f"{_PREFIX}{n}") / FILE_NAME).exists())
    try:
        aside.mkdir(exist_ok=True)
        for name in ("evaluations", FILE_NAME):
            if (folder / name).exists():
                (folder / name).rename(aside / name)
    except OSError as error:
        raise InputError(
            f"{folder}: the old results cannot be moved to {aside.name}: {error.strerror}."
        ) from None
    logger.info("The results of the old problem are kept in %s.", aside)
