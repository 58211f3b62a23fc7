"""Dask over the nodes of the batch job that the coordinator is in."""

import contextlib
import math
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import distributed

from globalopt.plugin import InputError, StudyError
from globalopt.plugin.commands import SIGNALS

from ..launchers import deaf_to, default_mpiexec, launcher_variables, placement
from ..settings import NodesSettings
from .remote import WORKER_MODULE, RemoteBackend

_EXIT_SECONDS = 10


class NodesBackend(RemoteBackend):
    """A launcher starts one Dask worker on each node."""

    def __init__(self, settings: NodesSettings, folder: Path) -> None:
        super().__init__(settings, settings.workers, folder)
        self._settings = settings
        self._launcher: subprocess.Popen[bytes] | None = None

    def _connect(self) -> distributed.Client:
        self._stack.callback(self._await_launcher)  # last of all: the workers leave with the scheduler
        return super()._connect()

    def _supply(self) -> None:
        settings, cores_each = self._settings, self._runner.cores or 1
        slots = math.ceil(settings.workers / settings.nodes)
        launcher = settings.launcher or ["srun" if "SLURM_JOB_ID" in os.environ else default_mpiexec()]
        cores = slots * cores_each
        if launcher == ["srun"]:
            launcher = ["srun", f"--cpus-per-task={cores}"]
        worker = [sys.executable, "-m", WORKER_MODULE, self._address, "--slots", str(slots)]
        command = [
            *launcher,
            *placement(launcher, cores, self._folder),
            "-n",
            str(settings.nodes),
            *worker,
            *self._arguments,
        ]
        self._log = self._folder / "launcher.log"
        try:
            with self._log.open("ab") as log, deaf_to(SIGNALS):
                self._launcher = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    process_group=0,
                    env=os.environ | launcher_variables(launcher, cores),
                )
        except OSError as error:
            raise InputError(
                f"[cluster] cannot start workers with {launcher[0]}: {error.strerror}."
            ) from None

    def _count_slots(self) -> int:
        slots = super()._count_slots()
        if not slots and self._launcher and (status := self._launcher.poll()) is not None:
            raise StudyError(f"The workers' launcher has ended, with status {status}. See {self._log}.")
        return slots

    def _await_launcher(self) -> None:
        launcher, self._launcher = self._launcher, None
        if launcher is None:
            return
        for end in (partial(launcher.send_signal, signal.SIGINT), launcher.kill):
            with contextlib.suppress(subprocess.TimeoutExpired):
                launcher.wait(_EXIT_SECONDS)
            end()
        launcher.wait()
