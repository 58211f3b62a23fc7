"""Asks each batch system for the states of some jobs, all of one server or cluster.

Jobs are asked for by id, since a general listing leaves out other servers' jobs, other users', and those that
the user's own defaults filter. Each function gives a state for the number of every job that has not ended.
"""

import re
from collections.abc import Iterator, Sequence

from .commands import call

IN_ERROR = "in error"  # begins the state of a job that will never start by itself

_SLURM_ENDED = re.compile(
    "COMPLETED|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|PREEMPTED|BOOT_FAIL|DEADLINE|OUT_OF_MEMORY"
)
_SLURM_STUCK = re.compile("requeued.held|DependencyNeverSatisfied|JobHoldMaxRequeue")
_PBS = {
    "Q": "queued",
    "H": "held",
    "R": "running",
    "W": "waiting",
    "E": "exiting",
    "S": "suspended",
    "M": "moved",
}
_SGE = {
    "qw": "queued",
    "hqw": "held",
    "r": "running",
    "t": "running",
    "dr": "exiting",
    "dt": "exiting",
    "s": "suspended",
}
_LSF = {"PEND": "queued", "RUN": "running", "PSUSP": "held", "USUSP": "suspended", "SSUSP": "suspended"}


def parts(job: str) -> tuple[str, str]:
    """The number, and any server or cluster: "41.head" in PBS, and "41;other" in Slurm."""
    number = match[0] if (match := re.match(r"\d+", job)) else ""
    return number, job[len(number) + 1 :]


def slurm_options(jobs: Sequence[str]) -> list[str]:
    return [f"--clusters={cluster}"] if (cluster := parts(jobs[0])[1]) else []


def slurm(jobs: Sequence[str]) -> dict[str, str]:
    numbers = ",".join(parts(job)[0] for job in jobs)
    options = ["--noheader", "--all", "--states=all", f"--jobs={numbers}", "--format=%i %T %r"]
    states = {}
    for number, words in _rows(
        call(["squeue", *slurm_options(jobs), *options], harmless="Invalid job id"), 2
    ):
        if not _SLURM_ENDED.fullmatch(words[1]):
            reason = " ".join(words[2:])
            state = IN_ERROR if _SLURM_STUCK.search(reason) else words[1].lower()
            states[number] = state if reason in ("", "None") else f"{state} ({reason})"
    return states


def pbs(jobs: Sequence[str]) -> dict[str, str]:
    """A full id leads qstat to the job's own server."""
    rows = _rows(call(["qstat", *jobs], harmless="Unknown Job Id|Job has finished"), 6)
    states = {number: _PBS.get(row[-2], row[-2].lower()) for number, row in rows if row[-2] not in ("C", "F")}
    for job in jobs:
        if states.get(number := parts(job)[0]) == "held":
            details = call(["qstat", "-f", job], harmless="Unknown Job Id|Job has finished").replace(
                "\n\t", ""
            )
            if found := re.search(r"comment = (.*too many failed attempts.*)", details):
                states[number] = f"{IN_ERROR} ({found[1].strip()})"
    return states


def sge(jobs: Sequence[str]) -> dict[str, str]:
    """Only the listing has the state. Only the details have an error's reason, and show a job whatever the defaults."""
    listed = {number: row[4] for number, row in _rows(call(["qstat", "-s", "prs"]), 5)}
    states = {job: _SGE.get(listed[job], listed[job]) for job in jobs if job in listed}
    if doubtful := [job for job in jobs if "E" in listed.get(job, "E")]:
        details = call(["qstat", "-j", ",".join(doubtful)], harmless=r"do not exist|^[\d, ]+$")
        for block in re.split(r"^job_number:", details, flags=re.M)[1:]:
            reason = re.search(r"^error reason\s+\d+:\s*(?:.*?\[\d+:\d+\]: )?(.*)", block, re.M)
            job = block.split()[0]
            if reason or job in listed:
                states[job] = f"{IN_ERROR} ({reason[1].strip() if reason else 'no reason is given'})"
            else:
                states[job] = "queued or running"
    return states


def lsf(jobs: Sequence[str]) -> dict[str, str]:
    """The columns are named, since LSB_BJOBS_FORMAT may have changed the usual ones."""
    rows = _rows(call(["bjobs", "-noheader", "-o", "jobid stat", *jobs], harmless="is not found"), 2)
    return {
        number: _LSF.get(row[1], row[1].lower()) for number, row in rows if row[1] not in ("DONE", "EXIT")
    }


def _rows(printed: str, columns: int) -> Iterator[tuple[str, list[str]]]:
    for words in map(str.split, printed.splitlines()):
        if len(words) >= columns and (number := parts(words[0])[0]):
            yield number, words
