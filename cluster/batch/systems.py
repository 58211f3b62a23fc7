"""The commands of each batch system: submit a script, list the user's jobs, cancel some."""

import getpass
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from globalopt.plugin import StudyError

_PATIENCE_SECONDS = 120
# A job that is submitted from within another would inherit that one's size and binding.
_OF_THIS_JOB = re.compile(r"SLURM_(?!CONF|JWT|CLUSTERS)|SRUN_|GLOBALOPT_")
_STATES = {
    **{"Q": "queued", "H": "held", "R": "running", "W": "waiting", "E": "exiting", "S": "suspended"},  # PBS
    **{"qw": "queued", "hqw": "held", "r": "running", "Eqw": "in error"},  # SGE
    **{"PEND": "queued", "RUN": "running"},  # LSF
}
_ENDED = {"C", "F", "DONE", "EXIT"}
_ENDING = ("completing", "exiting")


class BatchError(StudyError):
    """A batch system's command is missing, hangs or refuses."""


@dataclass(frozen=True)
class System:
    name: str
    submit_command: Sequence[str]
    job_id: str  # a pattern for what that command prints
    cancel_command: str
    list_command: Sequence[str]
    state_column: int
    after: Sequence[str] = ()  # the options to start once another job has ended
    id_variable: str = ""

    @property
    def installed(self) -> bool:
        return shutil.which(self.submit_command[0]) is not None

    def submit(self, script: str, folder: Path, after: str | None = None) -> str:
        """The job's log goes to `folder`, as to wherever a job is submitted from: no path needs quoting."""
        options = [option.format(after) for option in self.after] if after else []
        printed = _call([*self.submit_command, *options], script, folder)
        if not (found := re.search(self.job_id, printed, re.M)):
            raise BatchError(f"{self.submit_command[0]} printed no job id: {printed.strip()[:200]!r}")
        return found[1]

    def cancel(self, jobs: Sequence[str]) -> None:
        """The command also fails for a job that has just ended, so after a failure the queue decides."""
        if not jobs:
            return
        try:
            _call([self.cancel_command, *jobs])
        except BatchError as error:
            if left := self._still_active(jobs):
                raise BatchError(
                    f"{error}\nNot cancelled: {', '.join(left)}. Try: {self.cancel_command} {' '.join(left)}"
                ) from None

    def _still_active(self, jobs: Sequence[str]) -> list[str]:
        try:
            queue = self.queue()
        except BatchError:
            return list(jobs)
        return [job for job in jobs if (state := queue.state(job)) and not state.startswith(_ENDING)]

    def queue(self) -> "Queue":
        """All in one call, which is kinder to the controller."""
        try:
            printed = _call([word.format(getpass.getuser()) for word in self.list_command])
        except BatchError as error:
            if "No unfinished job" not in str(error):
                raise
            printed = ""
        rows = (line.split() for line in printed.splitlines())
        states = {
            _number(words[0]): self._state(words)
            for words in rows
            if len(words) > self.state_column and _number(words[0]) and words[self.state_column] not in _ENDED
        }
        return Queue(states)

    def _state(self, words: Sequence[str]) -> str:
        state = words[self.state_column]
        if self.name == "slurm":
            reason = " ".join(words[2:])
            return state.lower() + ("" if reason in ("", "None") else f" ({reason})")
        return _STATES.get(state, state.lower())


@dataclass(frozen=True)
class Queue:
    _states: dict[str, str]

    def state(self, job: str) -> str | None:
        """None once it has ended."""
        return self._states.get(_number(job))


SYSTEMS = {
    "slurm": System(
        "slurm",
        ["sbatch", "--parsable"],
        r"^(\d+)(?:;.*)?$",
        "scancel",
        ["squeue", "--noheader", "--all", "--user={}", "--format=%i %T %r"],
        1,
        ["--dependency=afterany:{}"],
        "SLURM_JOB_ID",
    ),
    "pbs": System(
        "pbs", ["qsub"], r"^(\d+\S*)$", "qdel", ["qstat"], 4, ["-W", "depend=afterany:{}"], "PBS_JOBID"
    ),
    "sge": System("sge", ["qsub", "-terse"], r"^(\d+)$", "qdel", ["qstat"], 4),
    "lsf": System("lsf", ["bsub"], r"Job <(\d+)>", "bkill", ["bjobs"], 2),
}


def default_mpiexec() -> str:
    """One that was installed beside this Python belongs to the library that mpi4py loads."""
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"


def _number(job: str) -> str:
    """PBS adds its server's name, and cuts it short in a listing."""
    return match[0] if (match := re.match(r"\d+", job)) else ""


def _call(command: Sequence[str], given: str = "", folder: Path | None = None) -> str:
    environment = {name: value for name, value in os.environ.items() if not _OF_THIS_JOB.match(name)}
    try:
        done = subprocess.run(
            command,
            input=given,
            cwd=folder,
            env=environment | ({"PWD": str(folder)} if folder else {}),
            capture_output=True,
            errors="replace",
            timeout=_PATIENCE_SECONDS,
            check=False,
        )
    except FileNotFoundError:
        raise BatchError(
            f"{command[0]} is not on this machine's PATH. Is this the cluster's login node?"
        ) from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BatchError(f"{command[0]} did not answer: {error}") from None
    if done.returncode:
        said = (done.stderr or done.stdout).strip()[:1000]
        raise BatchError(f"{command[0]} refused: {said or f'exit status {done.returncode}'}")
    return done.stdout
