"""Which coordinator owns a store. The claim is a row in it, so no file lock is held while a study runs."""

import os
import socket
import sqlite3
import time
from dataclasses import dataclass
from typing import Any

import psutil

HEARTBEAT_SECONDS = 5.0
# A coordinator on another host that is silent for this long is taken for dead.
LEASE_SECONDS = 60.0

# Runs that this process has ended, in case a full disk kept it from writing so.
closed_here: set[tuple[int, float]] = set()
ENDED_BY_ERROR = "stopped by an error"  # how such a run's reason begins


@dataclass(frozen=True)
class Run:
    """One start of the coordinator. The last run holds the lease until it ends or dies."""

    number: int
    settings: dict[str, Any]
    host: str
    pid: int
    process_started: float
    started: float
    heartbeat: float
    ended: float | None
    reason: str | None

    @property
    def local(self) -> bool:
        return self.host == socket.gethostname()

    @property
    def alive(self) -> bool:
        if self.ended is not None or (self.pid, self.started) in closed_here:
            return False
        if not self.local:
            return time.time() - self.heartbeat < LEASE_SECONDS
        try:
            process = psutil.Process(self.pid)
            # The start time tells the coordinator from a later process with its id.
            same = abs(_started(process) - self.process_started) < 2
            return bool(same and process.status() != psutil.STATUS_ZOMBIE)
        except psutil.Error:
            return False


def this_coordinator() -> tuple[str, int, float]:
    return socket.gethostname(), os.getpid(), _started(psutil.Process())


def _started(process: psutil.Process) -> float:
    """Seconds after boot, which stay the same when the clock is set."""
    boot = psutil.boot_time()
    return float(process.create_time() - boot)


def holder(connection: sqlite3.Connection) -> int:
    """The number of the last run, or 0."""
    return int(connection.execute("SELECT coalesce(max(number), 0) FROM runs").fetchone()[0])
