"""The driver's side of a store: claims it, and commits each evaluation as it finishes."""

import json
import logging
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import InputError, StudyError
from ..evaluation import Evaluation, LocalOptimum
from ..problem import Problem
from . import database, lease
from .changes import first_change, formulation_change
from .reader import Contents, read, read_runs

logger = logging.getLogger(__name__)


class Store:
    """Safe to call from any thread. With no folder it lives in memory.

    It keeps a rollback journal: a write-ahead log needs shared memory, which cluster file systems lack.
    """

    def __init__(self, folder: Path | None, problem: Problem, accept_changes: bool = False) -> None:
        self._path = None if folder is None else folder / database.FILE_NAME
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._run = 0
        self._identity = json.loads(json.dumps(problem.simulation.identity(), default=str))
        self._open(problem)
        try:
            self._check(problem, accept_changes)
        except BaseException:
            self._connection.close()
            raise

    def _open(self, problem: Problem) -> None:
        facts = {"formulation": problem.formulation.describe(), "simulation": self._identity, "optima": []}
        if self._path is None:
            self._connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            database.initialize(self._connection, facts)
        else:
            if not self._path.exists():
                database.create(self._path, facts)
            # Waiting on a stalled reader is better than dropping a finished simulation.
            self._connection = database.connect(self._path, patience=24 * 3600)
        try:
            self.contents = self._read()
        except BaseException:
            self._connection.close()
            raise

    def _read(self) -> Contents:
        self._await_lease()
        with database.diagnosing(self._path):
            verdict = self._connection.execute("PRAGMA quick_check(1)").fetchone()[0]
            if verdict != "ok":
                raise sqlite3.DatabaseError(verdict.splitlines()[-1])
            return read(self._connection)

    def _await_lease(self) -> None:
        """A driver on another host can only be told from a dead one by its heartbeat."""
        first = None
        while True:
            with database.diagnosing(self._path):
                runs = read_runs(self._connection)
            if not (runs and runs[-1].alive):
                return
            run = runs[-1]
            if first is None and not run.local:
                logger.info("The last driver, on %s, never ended. Waiting to see whether it lives.", run.host)
            first = first or run
            if run.local or run != first:
                raise self._in_use(run)
            time.sleep(lease.HEARTBEAT_SECONDS / 5)

    def _in_use(self, run: lease.Run) -> InputError:
        return InputError(
            f"{self._path}: another driver is already running this study (process {run.pid} on {run.host}). "
            "Wait for it, stop it, or use another folder."
        )

    def _check(self, problem: Problem, accept_changes: bool) -> None:
        ledger, runs = self.contents.ledger, self.contents.runs
        changed = formulation_change(ledger.formulation, problem.formulation)
        edited = first_change(self.contents.facts["simulation"], self._identity, "simulation")
        gave_up = bool(runs and ledger.evaluations and runs[-1].ended)
        if not ledger.usable and (changed or edited or gave_up):
            self._start_afresh(problem)
        elif changed or (edited and problem.simulation.strict_identity and not accept_changes):
            way_out = "" if changed else " If its responses are still the same, resume with --accept-changes."
            raise InputError(
                f"{self._path}: holds a different problem: {changed or edited}. "
                f"Undo the change to resume, or use another folder.{way_out}"
            )
        elif edited:
            logger.warning("%s: %s. Its stored evaluations are taken to still hold.", self._path, edited)

    def _start_afresh(self, problem: Problem) -> None:
        """After a false start the user mends the model and runs the same command, which must then work."""
        assert self._path is not None
        self._connection.close()
        names = (self._path.with_name(f"abandoned-{index}.db") for index in count(1))
        aside = self._path.rename(next(name for name in names if not name.exists()))
        logger.info("The earlier attempt left nothing to build on. It is kept as %s.", aside)
        self._open(problem)

    def begin(self, settings: Mapping[str, Any]) -> None:
        """Takes the lease."""
        runs, now = self.contents.runs, time.time()
        self._run = runs[-1].number if runs else 0
        try:
            with self._transaction() as connection:
                row = (self._run + 1, json.dumps(settings), *lease.this_driver(), now, now)
                connection.execute("INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, NULL, NULL)", row)
                self._note("simulation", self._identity)
        except StudyError as error:
            raise InputError(str(error)) from None
        self._run += 1
        if self._path is not None:
            threading.Thread(target=self._beat, name="globalopt-heartbeat", daemon=True).start()

    def started(self, evaluation: Evaluation) -> None:
        with self._transaction() as connection:
            connection.execute(
                "INSERT OR REPLACE INTO pending VALUES (?, ?, ?, ?, ?)", _request_row(evaluation)
            )

    def finished(self, evaluation: Evaluation) -> None:
        assert evaluation.timing is not None
        outcome = (json.dumps(evaluation.responses), evaluation.error, evaluation.traceback)
        row = (*_request_row(evaluation), *outcome, *evaluation.timing)
        with self._transaction() as connection:
            connection.execute("INSERT INTO evaluations VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            connection.execute("DELETE FROM pending WHERE number = ?", (evaluation.number,))
            if evaluation.differentiated:
                self._insert_gradients(evaluation)

    def differentiated(self, evaluation: Evaluation) -> None:
        with self._transaction():
            self._insert_gradients(evaluation)

    def save_optima(self, optima: Sequence[LocalOptimum]) -> None:
        with self._transaction():
            self._note("optima", [vars(each) | {"evaluation": each.evaluation.number} for each in optima])

    def close(self, reason: str | None = None) -> None:
        """Gives up the lease, noting why the run ended."""
        with self._lock:
            self._closed.set()
            if reason is not None:
                with suppress(StudyError), self._transaction() as connection:
                    row = (time.time(), reason, self._run)
                    connection.execute("UPDATE runs SET ended = ?, reason = ? WHERE number = ?", row)
            self._connection.close()

    def _insert_gradients(self, evaluation: Evaluation) -> None:
        gradients = None if evaluation.gradients is None else json.dumps(evaluation.gradients)
        row = (
            evaluation.number,
            gradients,
            evaluation.gradient_error,
            *(evaluation.gradient_timing or [None] * 3),
        )
        self._connection.execute("INSERT INTO gradients VALUES (?, ?, ?, ?, ?, ?)", row)

    def _note(self, key: str, value: Any) -> None:
        self._connection.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (key, json.dumps(value)))

    def _beat(self) -> None:
        while not self._closed.wait(lease.HEARTBEAT_SECONDS):
            # A fault here shows again at the next evaluation, where it can stop the run.
            with suppress(StudyError), self._transaction() as connection:
                connection.execute("UPDATE runs SET heartbeat = ? WHERE number = ?", (time.time(), self._run))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._connection as connection:
                connection.execute("BEGIN IMMEDIATE")
                if lease.holder(connection) != self._run:
                    raise StudyError(str(self._in_use(read_runs(connection)[-1])))
                yield connection
        except sqlite3.Error as error:
            raise StudyError(f"{self._path}: cannot write to the store: {error}.") from error


def _request_row(evaluation: Evaluation) -> tuple[Any, ...]:
    point = evaluation.point.astype("<f8").tobytes()
    return evaluation.number, json.dumps(evaluation.variables), point, evaluation.phase, evaluation.origin
