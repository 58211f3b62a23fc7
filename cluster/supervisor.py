"""The program of a submitted job: runs the coordinator, and submits the next job if this one is cut short.

It stands apart from the coordinator, which a launcher may kill as soon as a signal comes.
"""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import uuid
from collections.abc import Sequence
from pathlib import Path

from globalopt.plugin import InputError
from globalopt.plugin.commands import SIGNALS, STOP_FILE, Run, log_to_terminal, read_folder, was_stopped

from .batch.campaign import Campaign
from .batch.script import RANK_CORES
from .batch.systems import BatchError
from .launchers import deaf_to, placement

logger = logging.getLogger("globalopt.cluster.supervisor")

_POLL_SECONDS = 0.2


def supervise(results: Path, command: Sequence[str]) -> int:
    """Runs the coordinator, and submits the next job if it is stopped or dies.

    Parameters
    ----------
    results : pathlib.Path
        The study's results folder.
    command : sequence of str
        The coordinator's command line, with its launcher.

    Returns
    -------
    int
        The coordinator's exit status as a shell gives it, or 1 if that is 0 and a batch command failed.
    """
    stop_file = results / "batch" / f".stop-{uuid.uuid4().hex}"
    for number in (*SIGNALS, signal.SIGINT):  # LSF ends a job with SIGINT first
        signal.signal(number, lambda *_: stop_file.touch())
    before = _last_run(results)
    if cores := os.environ.get(RANK_CORES):
        command = [
            command[0],
            *placement(command[: command.index("-n")], int(cores), stop_file.parent),
            *command[1:],
        ]
    with deaf_to(SIGNALS):
        coordinator = subprocess.Popen(
            command, env=os.environ | {STOP_FILE: str(stop_file)}, stdin=subprocess.DEVNULL
        )
    while coordinator.poll() is None and not stop_file.exists():
        with contextlib.suppress(subprocess.TimeoutExpired):
            coordinator.wait(_POLL_SECONDS)
    # At once, since the walltime may end while the coordinator still waits for its last simulations.
    stopped = stop_file.exists()
    chain = _Chain(results)
    if stopped:
        chain.submit_next()
    status = coordinator.wait()
    run = _last_run(results)
    ours = run is not None and (before is None or run.number > before.number)
    if run and ours and run.reason is None and not stopped:
        logger.warning("The coordinator died, with status %d.", status)
        chain.submit_next()
    elif run and ours and run.reason and not was_stopped(run.reason):
        chain.withdraw_next()
    stop_file.unlink(missing_ok=True)
    return (status if status >= 0 else 128 - status) or int(chain.failed)


class _Chain:
    """The job after this one. If a batch command fails, so does this job, which the queue's records then show."""

    def __init__(self, results: Path) -> None:
        self._results = results
        self._extended: Campaign | None = None
        self.failed = False

    def submit_next(self) -> None:
        campaign = Campaign.load(self._results)
        if not (campaign and campaign.may_go_on):
            logger.info("No further job is submitted. `globalopt submit` goes on from here.")
            return
        try:
            job = campaign.submit(after=os.environ.get(campaign.system.id_variable))
        except BatchError as error:
            self.failed = True
            logger.warning("The next job could not be submitted: %s", error)
        else:
            self._extended = campaign
            logger.info("Job %s will go on from here.", job)

    def withdraw_next(self) -> None:
        """For a study that has finished after all, and so needs no next job."""
        self.failed = False
        if self._extended is None:
            return
        try:
            self._extended.withdraw_last()
        except BatchError as error:
            self.failed = True
            logger.warning("The study has finished, but the next job could not be withdrawn. %s", error)
        else:
            logger.info("The study has finished after all, so the next job is withdrawn.")


def _last_run(results: Path) -> Run | None:
    try:
        return next(reversed(read_folder(results).runs), None)
    except InputError:
        return None


if __name__ == "__main__":
    log_to_terminal()
    sys.exit(supervise(Path(sys.argv[1]), sys.argv[2:]))
