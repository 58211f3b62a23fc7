"""Dask with workers on other hosts: the part that is the same however they are started."""

import logging
import shutil
import socket
import tempfile
from abc import abstractmethod
from pathlib import Path
from typing import Any, NamedTuple

import dask.config
import distributed
from distributed.core import Status
from distributed.utils import get_ip_interface

from globalopt.plugin import InputError, Simulation

from ..settings import Network
from .client import ClientBackend

logger = logging.getLogger(__name__)

WORKER_MODULE = "globalopt.cluster.worker"
_SILENCE = "300s"  # as long as Dask waits for a heartbeat


def patient_connections() -> dict[str, str]:
    """Dask drops a link after 30 s of silence, and the worker's simulations with it. A user's own limit stands."""
    key = "distributed.comm.timeouts.tcp"
    default = dask.config.get(key, config=dask.config.merge(*dask.config.defaults))
    return {key: _SILENCE} if dask.config.get(key) == default else {}


class WorkerStatus(NamedTuple):
    """A worker as the scheduler sees it."""

    address: str
    slots: int
    busy: int
    leaving: bool


class RemoteBackend(ClientBackend):
    """The scheduler runs in the coordinator. `folder` must be one that the workers' hosts can read."""

    def __init__(self, network: Network, workers: int, folder: Path) -> None:
        super().__init__(1)
        self._network, self._workers, self._folder = network, workers, folder.absolute() / "workers"
        self._arguments: list[str] = []  # that every worker takes

    @abstractmethod
    def _supply(self) -> None:
        """Sees to it that workers come, and that they go when the backend closes."""

    def start(self, simulation: Simulation, timeout: float | None) -> None:
        super().start(simulation, timeout)
        self._supply()

    @property
    def full_capacity(self) -> int:
        return self._workers

    def _connect(self) -> distributed.Client:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._runner.threads = 1
        network = self._network
        self._arguments = ["--interface", network.interface] if network.interface else []
        options: dict[str, Any] = {"host": self._host()}
        if network.tls:
            options |= {"protocol": "tls://", "security": self._temporary_credentials()}
        else:
            logger.warning("TLS is off: anyone who can reach the scheduler's port can run code as you.")
        link = dask.config.get("distributed.dashboard.link").replace("{host}", "127.0.0.1")
        self._stack.enter_context(
            dask.config.set({"distributed.dashboard.link": link} | patient_connections())
        )
        return self._local_client(0, **options)

    @property
    def _address(self) -> str:
        cluster: Any = self._client.cluster
        return str(cluster.scheduler_address)

    def _host(self) -> str:
        network = self._network
        try:
            if network.interface and not network.host:
                return str(get_ip_interface(network.interface))
            host = socket.gethostbyname(network.host or socket.gethostname())
        except (OSError, ValueError) as error:
            raise InputError(f"[cluster] gives no address for the workers to reach: {error}") from None
        if host.startswith("127.") and not network.host:
            logger.warning(
                "This host's name leads to %s, which no other host can reach. Set interface.", host
            )
        return host

    def _temporary_credentials(self) -> object:
        for stale in self._folder.glob(".tls-*"):  # of a coordinator that was killed
            shutil.rmtree(stale, ignore_errors=True)
        security = distributed.Security.temporary()
        private = Path(self._stack.enter_context(tempfile.TemporaryDirectory("", ".tls-", self._folder)))
        files = {"certificate.pem": security.tls_worker_cert, "key.pem": security.tls_worker_key}
        for name, text in files.items():
            (private / name).touch(0o600)
            (private / name).write_text(text)
        self._arguments += ["--credentials", str(private)]
        return security

    def _seen(self) -> dict[str, WorkerStatus]:
        """By name."""
        cluster: Any = self._client.cluster

        async def look() -> dict[str, WorkerStatus]:
            return {
                str(each.name): WorkerStatus(
                    each.address, each.nthreads, len(each.processing), each.status != Status.running
                )
                for each in cluster.scheduler.workers.values()
                if each.status != Status.init
            }

        seen: dict[str, WorkerStatus] = cluster.sync(look)
        return seen

    def _count_slots(self) -> int:
        super()._count_slots()  # fails if the scheduler has
        slots = sum(
            min(each.busy, each.slots) if each.leaving else each.slots for each in self._seen().values()
        )
        return min(slots, self._workers)
