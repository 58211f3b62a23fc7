"""The batch systems: which one is here, and how each submits a script, finds jobs and cancels them."""

import os
import re
import shlex
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from . import states
from .commands import BatchError, call
from .states import parts

__all__ = ["SYSTEMS", "BatchError", "Queue", "System", "installed_system"]

# The state of each job that has not ended, by its id.
Queue: TypeAlias = dict[str, str]

_ENDING = ("completing", "exiting")
_JOBS_IN_A_CALL = 500


@dataclass(frozen=True)
class System:
    name: str
    submit_command: Sequence[str]
    job_id: str  # a pattern for what that command prints
    after: Sequence[str]  # the options to start once another job has ended
    cancel_command: str
    read_states: Callable[[Sequence[str]], dict[str, str]]
    id_variable: str
    setup_variable: str  # that a site sets for its users
    setup_file: str | None = None  # which stands in for that

    @property
    def installed(self) -> bool:
        """PBS and Grid Engine both have a qsub, but only Grid Engine has a qconf beside it."""
        if (found := shutil.which(self.submit_command[0])) is None:
            return False
        return self.submit_command[0] != "qsub" or Path(found).with_name("qconf").exists() == (
            self.name == "sge"
        )

    @property
    def set_up(self) -> bool:
        return self.setup_variable in os.environ or bool(self.setup_file and Path(self.setup_file).exists())

    def submit(self, script: str, folder: Path, after: str | None = None) -> str:
        """The job's log goes to `folder`, as to wherever a job is submitted from: no path needs quoting."""
        if (
            self.name == "pbs" and SYSTEMS["sge"].installed
        ):  # it would take the job, and ignore its directives
            raise BatchError('names "pbs", but the qsub here is Grid Engine\'s. Write "sge".')
        options = [option.format(after) for option in self.after] if after else []
        printed = call([*self.submit_command, *options], script, folder)
        if not (found := re.search(self.job_id, printed, re.M)):
            raise BatchError(
                f"{self.submit_command[0]} printed no job id: {printed.strip()[:200]!r}. "
                "If it has taken the job all the same, cancel that by hand."
            )
        return found[1]

    def cancel(self, jobs: Sequence[str]) -> None:
        """The command also fails for a job that has just ended, so after a failure the queue decides."""
        failure = None
        for group in _groups(jobs):
            try:
                call(self._cancel_line(group))
            except BatchError as error:
                failure = error
        if failure and (left := self._still_active(jobs)):
            lines = "; ".join(shlex.join(self._cancel_line(group)) for group in _groups(left))
            raise BatchError(f"{failure}\nNot cancelled: {', '.join(left)}. Try: {lines}")

    def queue(self, jobs: Iterable[str]) -> Queue:
        """Many in one call, which is kinder to the controller."""
        found: Queue = {}
        for group in _groups(jobs):
            known = self.read_states(group)
            found |= {job: known[number] for job in group if (number := parts(job)[0]) in known}
        return found

    def _cancel_line(self, jobs: Sequence[str]) -> list[str]:
        if self.name == "slurm":
            jobs = [*states.slurm_options(jobs), *(parts(job)[0] for job in jobs)]
        return [self.cancel_command, *jobs]

    def _still_active(self, jobs: Sequence[str]) -> list[str]:
        try:
            return [job for job, state in self.queue(jobs).items() if not state.startswith(_ENDING)]
        except BatchError:
            return list(jobs)


SYSTEMS = {
    system.name: system
    for system in (
        System(
            "slurm",
            ["sbatch", "--parsable"],
            r"^(\d+(?:;\S+)?)$",
            ["--dependency=afterany:{}"],
            "scancel",
            states.slurm,
            "SLURM_JOB_ID",
            "SLURM_CONF",
            "/etc/slurm/slurm.conf",
        ),
        System(
            "pbs",
            ["qsub"],
            r"^(\d+\S*)$",
            ["-W", "depend=afterany:{}"],
            "qdel",
            states.pbs,
            "PBS_JOBID",
            "PBS_CONF_FILE",
            "/etc/pbs.conf",
        ),
        System(
            "sge",
            ["qsub", "-terse"],
            r"^(\d+)$",
            ["-hold_jid", "{}"],
            "qdel",
            states.sge,
            "JOB_ID",
            "SGE_ROOT",
        ),
        System(
            "lsf",
            ["bsub"],
            r"Job <(\d+)>",
            ["-w", "ended({})"],
            "bkill",
            states.lsf,
            "LSB_JOBID",
            "LSF_ENVDIR",
        ),
    )
}


def installed_system() -> System:
    """Of several, the first that is set up. With none it is Slurm, so that a script can be printed anywhere."""
    installed = [system for system in SYSTEMS.values() if system.installed]
    return next(iter([system for system in installed if system.set_up] or installed), SYSTEMS["slurm"])


def _groups(jobs: Iterable[str]) -> Iterator[list[str]]:
    """Those of one server or cluster, and few enough for a command line."""
    by_place: dict[str, list[str]] = {}
    for job in jobs:
        by_place.setdefault(parts(job)[1], []).append(job)
    for group in by_place.values():
        yield from (group[start : start + _JOBS_IN_A_CALL] for start in range(0, len(group), _JOBS_IN_A_CALL))
