"""A Dask worker in a batch job. When its time is nearly up, or on a signal, it retires between evaluations."""

import argparse
import asyncio
import logging
import math
import signal
import time
from pathlib import Path

import dask.config
import distributed
from distributed.comm.addressing import get_address_host
from distributed.core import Status
from distributed.utils import get_ip, get_ip_interface

from globalopt.plugin.backends import Reply, release_all
from globalopt.plugin.commands import SIGNALS, Deadline

from .dask import UNPROFILED
from .dask.remote import patient_connections
from .launchers import undo_default_binding

logger = logging.getLogger(__name__)

EXTENSION = "globalopt"
_POLL_SECONDS = 0.1
_HAND_OVER_SECONDS = 30.0
# Slurm signals a job's processes one after another, so the simulation may hear of the end first.
_SIGNAL_LAG_SECONDS = 0.5


class Lifetime:
    """One worker's time in its job."""

    def __init__(self, seconds_left: float) -> None:
        self._deadline = Deadline(seconds_left)
        self.dismissed = False
        self.signalled = False

    @property
    def over(self) -> bool:
        return self.dismissed or self.signalled or self._deadline.near

    def review(self, reply: Reply) -> None:
        """Work that the job's end has killed goes to another worker, and does not count as a try."""
        duration = reply.finished - reply.started
        if not reply.lost:
            self._deadline.note(duration)
            return
        time.sleep(_SIGNAL_LAG_SECONDS)
        if self.signalled and duration < 0.8 * self._deadline.length:
            raise distributed.Reschedule
        if self.signalled:  # no other job would give it more time
            reply.error = f"The simulation outlasted its job's walltime, after {duration:.0f} s."


def dismiss(dask_worker: distributed.Worker) -> None:
    dask_worker.extensions[EXTENSION].dismissed = True


def security(credentials: Path | None) -> distributed.Security:
    if credentials is None:
        return distributed.Security(require_encryption=False)
    certificate, key = str(credentials / "certificate.pem"), str(credentials / "key.pem")
    return distributed.Security(
        require_encryption=True, tls_ca_file=certificate, tls_worker_cert=certificate, tls_worker_key=key
    )


async def _serve(options: argparse.Namespace) -> None:
    lifetime = Lifetime(options.walltime - options.elapsed)
    for number in SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, setattr, lifetime, "signalled", True)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    scheduler = get_address_host(options.scheduler)
    worker = distributed.Worker(
        options.scheduler,
        name=options.name,
        nthreads=options.slots,
        host=get_ip_interface(options.interface) if options.interface else get_ip(scheduler),
        security=security(options.credentials),
        memory_limit=0,  # the simulations are other processes
        death_timeout=60,
        dashboard_address="127.0.0.1:0",
    )
    worker.extensions[EXTENSION] = lifetime
    await worker
    while worker.status == Status.running and not lifetime.over:
        await asyncio.sleep(_POLL_SECONDS)
    if worker.status == Status.running:
        await _retire(worker)
    release_all()  # where the coordinator is gone, a simulation would keep the job going to its walltime
    await worker.finished()


async def _retire(worker: distributed.Worker) -> None:
    """Dask's own graceful close abandons running tasks, and results that no other worker can take."""
    logger.info("Retiring once the running evaluations have ended.")
    worker.status = Status.paused
    busy = time.monotonic()
    while worker.status == Status.paused:
        if worker.state.executing_count:
            busy = time.monotonic()
        elif not worker.data or time.monotonic() - busy > _HAND_OVER_SECONDS:
            await worker.close_gracefully(reason="retired")
        await asyncio.sleep(_POLL_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("scheduler")
    parser.add_argument("--name")
    parser.add_argument("--slots", type=int, required=True)
    parser.add_argument("--credentials", type=Path)
    parser.add_argument("--interface")
    parser.add_argument("--walltime", type=float, default=math.inf)
    parser.add_argument("--elapsed", type=float, default=0.0)
    logging.basicConfig(level=logging.INFO)
    undo_default_binding()
    dask.config.set(UNPROFILED | patient_connections())
    # dask-jobqueue adds options that are meant for Dask's own worker.
    asyncio.run(_serve(parser.parse_known_args()[0]))


if __name__ == "__main__":
    main()
