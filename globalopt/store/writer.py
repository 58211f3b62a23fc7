"""The coordinator's side of a store: claims it, and commits each evaluation as it finishes."""

import json
import logging
import os
import sqlite3
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import ChangedProblemError, InputError, StudyError
from ..results.evaluation import Evaluation, LocalOptimum
from ..simulation.problem import Problem
from . import lease
from .changes import first_change, formulation_change, function_change
from .reader import REFUTED, Contents, read, read_runs
from .sqlite import database, rows
from .sqlite.migrations import migrate
from .sqlite.read_only import read_only
from .sqlite.reserve import Reserve
from .sqlite.schema import FORMAT_VERSION, STATEMENTS, Statement

logger = logging.getLogger(__name__)

# Waiting for the disk takes milliseconds, which only simulations that are nearly free would notice. While
# they average less than this, commits outlast a killed process but not a crash of the machine.
_CHEAP_SECONDS = 0.25


class Store:
    """Safe to call from any thread. With no folder it lives in memory.

    It keeps a rollback journal: a write-ahead log needs shared memory, which cluster file systems lack.
    """

    def __init__(self, folder: Path | None, problem: Problem, accept_changes: bool = False) -> None:
        self.folder = folder
        self._path = None if folder is None else folder / database.FILE_NAME
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._reserve = None if folder is None else Reserve(folder)
        self._run = 0
        self.settings: dict[str, Any] = {}  # of this run
        self._unwritten: dict[int, Evaluation] = {}  # started, and not yet in the file
        self._held: list[tuple[Sequence[Statement], bool]] = []  # changes, and whether each is essential
        self._surplus = 0.0  # seconds simulated, beyond those that count as cheap
        self.fault: str | None = None  # why it can no longer be written to
        self._identity = json.loads(json.dumps(problem.simulation.identity(), default=str))
        self.edit: str | None = None  # how the simulation's identity differs from the stored one
        self._fidelities = json.loads(json.dumps(problem._describe_fidelities(), default=str))
        self._open(problem)
        try:
            self._check(problem, accept_changes)
            self._check_fidelities(accept_changes)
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
            self._run = _await_lease(self._path)
            # Waiting on a stalled reader is better than dropping a finished simulation.
            with database.diagnosing(self._path):
                self._connection = database.connect(self._path, "rw", patience=24 * 3600)
        self._synchronous = True
        try:
            self.contents = self._read()
            self.contents.ledger.folder = self.folder
        except BaseException:
            self._connection.close()
            raise

    def _read(self) -> Contents:
        with database.diagnosing(self._path):
            self._version = database.check_format(self._path, self._query)
            verdict = self._query("PRAGMA quick_check(1)")[0][0]
            if verdict != "ok":
                raise sqlite3.DatabaseError(verdict.splitlines()[-1])
            if self._reserve is not None:
                # Making and deleting the journal for each commit would burden a cluster's metadata server.
                self._query("PRAGMA journal_mode = PERSIST")
                if kept := list(self._reserve.kept()):
                    self._commit(kept)
                    self._reserve.release()  # or a store that takes this one's place would get them too
            return read(self._query, self._version)

    def _check(self, problem: Problem, accept_changes: bool) -> None:
        ledger, runs = self.contents.ledger, self.contents.runs
        changed = formulation_change(ledger.formulation, problem.formulation) or function_change(
            problem.formulation, [*ledger.earlier, *ledger.evaluations, *self.contents.pending]
        )
        edited = first_change(self.contents.facts["simulation"], self._identity, "simulation")
        gave_up = bool(runs and ledger.evaluations and runs[-1].ended)
        if gave_up and not all(each.failed for each in ledger.stand_ins):
            # Stand-ins run first, so a mere pause after one true failure must not lose their work.
            gave_up = (runs[-1].reason or "").startswith(lease.ENDED_BY_ERROR)
        if not ledger.usable and (changed or edited or gave_up):
            self._start_afresh(problem)
        elif changed or (edited and problem.simulation.strict_identity and not accept_changes):
            way_out = "" if changed else " If its responses are still the same, resume with --accept-changes."
            raise ChangedProblemError(
                f"{self._path}: holds a different problem: {changed or edited}. "
                f"Undo the change to resume, or use another folder.{way_out} To go on here with the old "
                "evaluations as a warm start, run with --carry-over, or carry_over=True."
            )
        else:
            self.edit = edited
        self.contents.ledger.take_functions(problem.formulation)

    def _check_fidelities(self, accept_changes: bool) -> None:
        """Stand-ins may come and go between runs, but one name must not stand for two models."""
        ledger, stored = self.contents.ledger, self.contents.facts.get("fidelities", {})
        for name in {each.fidelity for each in ledger.stand_ins if not each.failed} & self._fidelities.keys():
            now = self._fidelities[name]
            edit = first_change(stored.get(name, now)["identity"], now["identity"], f"fidelities.{name}")
            if edit and now["strict"] and not accept_changes:
                raise InputError(
                    f"{self._path}: holds the results of a different stand-in: {edit}. Give it a new name. "
                    "If its responses are still the same, resume with --accept-changes."
                )
        self._fidelities = stored | self._fidelities
        ledger.costs.declared = {name: each["cost"] for name, each in self._fidelities.items()}

    def _start_afresh(self, problem: Problem) -> None:
        """After a false start the user fixes the model and runs the same command, which must then work."""
        assert self._path is not None
        self._connection.close()
        names = (self._path.with_name(f"abandoned-{index}.db") for index in count(1))
        aside = self._path.rename(next(name for name in names if not name.exists()))
        logger.info("The earlier attempt has no true simulation to build on. It is kept as %s.", aside)
        self._open(problem)

    def begin(self, settings: Mapping[str, Any]) -> None:
        """Takes the lease."""
        self._started, self.settings = time.time(), dict(settings)
        host, pid, process_started = lease.this_coordinator()
        times = (process_started, self._started, self._started)
        run = vars(lease.Run(self._run + 1, {}, host, pid, *times, None, None))
        try:
            facts = [rows.fact("fidelities", self._fidelities)] if self._fidelities else []
            self._commit([("begin", run | {"settings": json.dumps(settings)}), *facts])
        except (StudyError, sqlite3.Error) as error:
            raise InputError(self._explain(error)) from None
        self._run += 1
        self.contents.ledger.starts.append(self._started)
        for evaluation in self.contents.ledger.evaluations:
            self._add_duration(evaluation)
        if self._reserve is not None:
            self._reserve.allocate()
            threading.Thread(target=self._heartbeat, name="globalopt-heartbeat", daemon=True).start()

    def change_settings(self, **changes: Any) -> None:
        """Of this run."""
        self.settings |= changes
        self._write([("settings", {"settings": json.dumps(self.settings), "number": self._run})])

    def accept_simulation(self, **facts: Any) -> None:
        """Notes that the stored evaluations hold for the simulation as it is now, with more facts about it."""
        self._write(
            [rows.fact(key, value) for key, value in (facts | {"simulation": self._identity}).items()]
        )

    def note_refuted_warm_start(self) -> None:
        self._write([rows.fact(REFUTED, True)])

    def started(self, evaluation: Evaluation, at_once: bool = True) -> None:
        """Unless `at_once`, it is noted with the next write, and not at all if that is its own result."""
        with self._lock:
            self._unwritten[evaluation.number] = evaluation
            if at_once:
                self._write([])

    def finished(self, evaluation: Evaluation, at_once: bool = True) -> None:
        """Unless `at_once`, it is committed with the next write or `flush`, before which nobody may hear of it."""
        result = [*rows.result(evaluation), rows.numbered("settle", evaluation)]
        self._add_duration(evaluation)
        with self._lock:
            self._unwritten.pop(evaluation.number, None)
            # On a full disk a simulation may fail through no fault of its design, so that one stays pending.
            self._held.append((result, not evaluation.failed))
            if at_once:
                self.flush()

    def flush(self) -> None:
        with self._lock:
            if self._held:
                self._write([])

    def part_finished(self, part: Evaluation) -> None:
        """One condition of a design, with its gradients if it has them by now."""
        self._add_duration(part)
        self._write([rows.part(part)], essential=not part.failed)

    def adopted(self, evaluations: Sequence[Evaluation]) -> None:
        """Takes over earlier evaluations, all or none."""
        changes: list[Statement] = []
        for each in evaluations:
            changes += [*rows.result(each), *rows.pictures(each), *map(rows.part, each.parts)]
        self._write(changes)

    def uncounted(self, simulation: Evaluation) -> None:
        """Records a simulation that costs no budget."""
        self._write([("uncounted", rows.outcome(simulation))])

    def withdrawn(self, failures: Sequence[tuple[Evaluation, Evaluation]]) -> None:
        """Takes back failures, all or none. Each pair is an evaluation as it is now, and the failure's record."""
        changes: list[Statement] = []
        for evaluation, record in failures:
            changes += [("uncounted", rows.outcome(record)), rows.numbered("drop gradients", evaluation)]
            if evaluation.timing is None:
                changes += [rows.numbered("withdraw", evaluation), ("start", rows.request(evaluation))]
                changes.append(rows.numbered("drop failed parts", evaluation))
        self._write(changes)

    def pictured(self, evaluation: Evaluation) -> None:
        self._write(rows.pictures(evaluation))

    def drop_pictures(self) -> None:
        """Of designs that have been beaten."""
        if beaten := self.contents.ledger.drop_pictures():
            self._write([rows.numbered("drop pictures", each) for each in beaten])

    def differentiated(self, evaluation: Evaluation) -> None:
        self._write(rows.gradients(evaluation), essential=evaluation.gradients is not None)

    def save_optima(self, optima: Sequence[LocalOptimum]) -> None:
        self._write(
            [rows.fact("optima", [vars(each) | {"evaluation": each.evaluation.number} for each in optima])]
        )

    def close(self, reason: str | None = None) -> None:
        """Gives up the lease, noting why the run ended."""
        with self._lock:
            self._closed.set()
            if reason is not None:
                lease.closed_here.add((os.getpid(), self._started))
                with suppress(StudyError, sqlite3.Error):
                    if self._reserve is not None and lease.holder(self._connection) == self._run:
                        self._reserve.release()
                    self._commit([("end", {"ended": time.time(), "reason": reason, "number": self._run})])
                    self._query("PRAGMA journal_mode = DELETE")  # tidies the journal away
            self._connection.close()

    def _add_duration(self, evaluation: Evaluation) -> None:
        if evaluation.timing is not None:
            self._surplus += evaluation.timing.finished - evaluation.timing.started - _CHEAP_SECONDS

    def _heartbeat(self) -> None:
        while not self._closed.wait(lease.HEARTBEAT_SECONDS):
            # A fault here shows again at the next evaluation, where it can stop the run.
            with suppress(StudyError, sqlite3.Error):
                self._commit([("beat", {"heartbeat": time.time(), "number": self._run})])

    def _write(self, changes: Sequence[Statement], essential: bool = False) -> None:
        """After the first fault the store is left alone, and what is `essential` goes to the reserve."""
        with self._lock:
            starts: list[Statement] = [("start", rows.request(each)) for each in self._unwritten.values()]
            self._unwritten.clear()
            group, self._held = [*self._held, (changes, essential)], []
            if self.fault is None:
                try:
                    self._commit([*starts, *(change for each, _ in group for change in each)])
                except sqlite3.Error as error:
                    self.fault = self._explain(error)
            kept = [change for each, keep in group if keep for change in each] if self.fault else []
            if kept and self._reserve is not None:
                try:
                    self._reserve.keep(kept)
                except OSError as error:
                    raise StudyError(
                        f"{self.fault} A finished simulation could not be kept: {error}."
                    ) from error

    def _commit(self, changes: Sequence[Statement]) -> None:
        with self._lock, self._connection as connection:
            if self._synchronous != (wanted := self._surplus >= 0):
                connection.execute(f"PRAGMA synchronous = {'FULL' if wanted else 'OFF'}")
                self._synchronous = wanted
            connection.execute("BEGIN IMMEDIATE")
            if lease.holder(connection) != self._run:
                raise StudyError(str(_in_use(self._path, read_runs(self._query)[-1])))
            if self._version < FORMAT_VERSION and self._path:
                migrate(connection, self._path, self._version)
            for name, parameters in changes:
                connection.execute(STATEMENTS[name], parameters)
        self._version = FORMAT_VERSION

    def _query(self, statement: str) -> list[Any]:
        return self._connection.execute(statement).fetchall()

    def _explain(self, error: Exception) -> str:
        if isinstance(error, StudyError):
            return str(error)
        return f"{self._path}: cannot write to the store: {error}. Check the disk's space and your quota."


def _await_lease(path: Path) -> int:
    """Returns the number of the last run, once that is over.

    It only reads: without file locks, a connection that may write would roll back a live coordinator's commit.
    A coordinator on another host can only be told from a dead one by its heartbeat.
    """

    def runs(query: database.Query) -> list[lease.Run]:
        database.check_format(path, query)
        return read_runs(query)

    first = None
    while (found := read_only(path, runs)) and (run := found[-1]).alive:
        if first is None and not run.local:
            logger.info(
                "The last coordinator, on %s, never ended. Waiting to see whether it lives.", run.host
            )
        first = first or run
        if run.local or run != first:
            raise _in_use(path, run)
        time.sleep(lease.HEARTBEAT_SECONDS / 5)
    return found[-1].number if found else 0


def _in_use(path: Path | None, run: lease.Run) -> InputError:
    return InputError(
        f"{path}: another coordinator is already running this study (process {run.pid} on {run.host}). "
        "Wait for it, stop it, or use another folder."
    )
