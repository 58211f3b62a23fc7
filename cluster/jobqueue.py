"""Dask with workers that are jobs in a batch queue. dask-jobqueue writes their scripts."""

import logging
import math
import shlex
import sys
import threading
import time
from pathlib import Path
from typing import Any, ClassVar, Self

import dask.config
import dask_jobqueue
import distributed

from globalopt.plugin import InputError, Section, StudyError

from .batch.systems import SYSTEMS, BatchError
from .dask.pool import Demand, Pool
from .dask.remote import WORKER_MODULE, RemoteBackend
from .settings import QueueSettings
from .worker import dismiss

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.5
_JOB_NAME = "globalopt-worker"


class QueueBackend(RemoteBackend):
    """Asks a batch queue for every worker at once, and gives back those that the search leaves idle.

    Parameters
    ----------
    settings : QueueSettings, optional
        The keys of [cluster]. By default, one worker for four hours.
    folder : pathlib.Path, optional
        The results folder. The workers' scripts and logs go in its `workers/`. By default, the current folder.
    """

    system: ClassVar[str]

    def __init__(self, settings: QueueSettings | None = None, folder: Path | None = None) -> None:
        self._settings = settings or QueueSettings()
        super().__init__(self._settings, self._settings.workers, folder or Path())

    @classmethod
    def from_section(cls, section: Section, folder: Path) -> Self:
        """Builds the backend from a study file.

        Parameters
        ----------
        section : Section
            A study file's [cluster] table.
        folder : pathlib.Path
            The results folder. The workers' scripts and logs go in its `workers/`.

        Returns
        -------
        QueueBackend
            It has submitted nothing yet.
        """
        settings = section.parse(QueueSettings)
        if settings.min_workers > settings.workers:
            raise section.error(
                f"has min_workers = {settings.min_workers}, above workers = {settings.workers}."
            )
        return cls(settings, folder)

    def _connect(self) -> distributed.Client:
        self._pool = Pool(SYSTEMS[self.system], self._folder, self._script, self._dismiss)
        self._stack.callback(self._pool.close)  # last of all, when the workers have ended their simulations
        return super()._connect()

    def _script(self, name: str) -> str:
        cores, address = self._runner.cores or 1, self._address
        return worker_script(self.system, self._settings, cores, address, name, self._arguments)

    def _dismiss(self, worker: str) -> None:
        self._client.run(dismiss, workers=[worker], on_error="ignore")

    def _supply(self) -> None:
        pool = self._pool
        try:
            pool.submit()  # a request that the queue refuses outright is the user's to correct
        except BatchError as error:
            raise InputError(f"[cluster] {error}") from None
        closed = threading.Event()
        keeper = threading.Thread(target=self._keep, args=(pool, closed), name="globalopt-queue", daemon=True)
        keeper.start()
        self._stack.callback(keeper.join)
        self._stack.callback(closed.set)

    def _keep(self, pool: Pool, closed: threading.Event) -> None:
        settings = self._settings
        demand = Demand(settings.min_workers, settings.workers)
        try:
            while not closed.wait(_TICK_SECONDS):
                seen = self._seen()
                slots = sum(each.slots for each in seen.values() if not each.leaving)
                wanted = demand.update(time.monotonic(), len(self._tasks), slots)
                pool.adjust(math.ceil(wanted / min(settings.workers_per_job, settings.workers)), seen)
        except Exception as error:
            self._fault = (
                error if isinstance(error, StudyError) else StudyError(f"The queue is lost: {error!r}")
            )


class SlurmBackend(QueueBackend):
    """Workers are Slurm jobs. The parameters are those of `QueueBackend`."""

    system = "slurm"


class PBSBackend(QueueBackend):
    """Workers are PBS jobs. The parameters are those of `QueueBackend`."""

    system = "pbs"


class SGEBackend(QueueBackend):
    """Workers are Grid Engine jobs. The parameters are those of `QueueBackend`."""

    system = "sge"


class LSFBackend(QueueBackend):
    """Workers are LSF jobs. The parameters are those of `QueueBackend`."""

    system = "lsf"


def worker_script(
    system: str, settings: QueueSettings, cores_each: int, address: str, name: str, arguments: list[str]
) -> str:
    """What the study leaves open comes from the site's configuration of dask-jobqueue."""
    slots = min(settings.workers_per_job, settings.workers)
    memory = settings.memory and settings.memory * slots
    own = [*arguments, "--slots", str(slots), "--walltime", f"{settings.walltime:.0f}"]
    options = _options(system, settings, slots * cores_each, memory)
    site = dask.config.get(f"jobqueue.{system}")
    directives = settings.directives or site.get("job-extra-directives") or []
    job = getattr(dask_jobqueue, f"{system.upper()}Cluster").job_cls(
        shlex.quote(address),
        name=name,
        job_name=_JOB_NAME,
        cores=slots * cores_each,
        processes=1,
        memory=f"{memory or 1}MiB",
        queue=settings.queue,
        shebang="#!/bin/bash",
        python=f"exec {shlex.quote(sys.executable)}",
        worker_command=WORKER_MODULE,
        worker_extra_args=[shlex.join(own), '--elapsed "$SECONDS"'],
        job_script_prologue=settings.setup or None,
        job_extra_directives=[*options.pop("directives", []), *directives],
        **options,
    )
    return f"{job.job_script()}\n"


def _options(system: str, settings: QueueSettings, cores: int, memory: int | None) -> dict[str, Any]:
    """dask-jobqueue insists on a memory request; without one of the user's, it is struck out again."""
    options: dict[str, Any] = {"walltime": settings.clock}
    options["account" if system in ("slurm", "pbs") else "project"] = settings.account
    if system == "slurm":
        options |= {"job_mem": f"{memory}M"} if memory else {"job_directives_skip": ["#SBATCH --mem"]}
        options["directives"] = ["--no-requeue"]
    elif system == "pbs":
        if not any("select=" in each or "nodes=" in each for each in settings.directives):
            options["resource_spec"] = f"select=1:ncpus={cores}" + (f":mem={memory}mb" if memory else "")
        else:
            options["job_directives_skip"] = ["#PBS -l select"]
        options["directives"] = ["-V", "-j oe"]
    elif system == "sge":
        options["resource_spec"] = memory and f"h_vmem={math.ceil(memory / cores)}M"  # for each core
        parallel = cores > 1 and not any(each.startswith("-pe") for each in settings.directives)
        options["directives"] = ["-S /bin/bash", "-V", *[f"-pe smp {cores}"] * parallel]
    else:
        options["walltime"] = settings.clock.removesuffix(":00")
        options |= {} if memory else {"job_directives_skip": ["#BSUB -M"], "lsf_units": "mb"}
        options["directives"] = [f"-o {_JOB_NAME}-%J.out"]
    return options
