"""Runs a batch system's command."""

import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

from globalopt.plugin import StudyError

_PATIENCE_SECONDS = 120
# A job that is submitted from within another would inherit that one's size, hosts and binding.
_OF_THIS_JOB = r"SLURM_(?!CONF|JWT|CLUSTERS)|SRUN_|GLOBALOPT_|PE_HOSTFILE|PE$|LSB_MCPU_HOSTS"
# Users' defaults that would hide a job, spare it, wait for it, or overrule its script's time.
_OF_THE_USER = r"SQUEUE_|SCANCEL_|SBATCH_(WAIT$|TIMELIMIT|ARRAY_INX)"
_LEFT_OUT = re.compile(f"{_OF_THIS_JOB}|{_OF_THE_USER}")


class BatchError(StudyError):
    """A batch system's command is missing, hangs or refuses."""


def call(command: Sequence[str], given: str = "", folder: Path | None = None, harmless: str = "") -> str:
    """Returns its output. It has not failed if each line of its complaint matches the pattern `harmless`."""
    environment = {name: value for name, value in os.environ.items() if not _LEFT_OUT.match(name)}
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
    said = (done.stderr or done.stdout).strip()
    excused = (
        harmless and said and all(re.search(harmless, line) for line in said.splitlines() if line.strip())
    )
    if done.returncode and not excused:
        raise BatchError(f"{command[0]} refused: {said[:1000] or f'exit status {done.returncode}'}")
    return done.stdout
