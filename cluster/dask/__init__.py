"""Runs jobs on Dask workers: a local cluster, the user's client, a running scheduler or a batch job's nodes."""

from pathlib import Path

from globalopt.plugin import Section
from globalopt.plugin.backends import Backend

from ..settings import NodesSettings
from .address import AddressBackend
from .client import UNPROFILED, ClientBackend
from .nodes import NodesBackend

__all__ = ["UNPROFILED", "DaskBackend"]


class DaskBackend(ClientBackend):
    """Runs jobs on Dask.

    Parameters
    ----------
    workers : int or distributed.Client, optional
        The size of a local cluster, or a client, which stays open. By default, a local worker for each core.
    """

    @classmethod
    def from_section(cls, section: Section, folder: Path) -> Backend | None:
        """Builds the backend for workers on other hosts.

        Parameters
        ----------
        section : Section
            A study file's [cluster] table.
        folder : pathlib.Path
            The results folder. The workers' scripts and logs go in its `workers/`.

        Returns
        -------
        Backend or None
            None if the table has neither `address` nor `nodes`, so that a local cluster will do.
        """
        if "address" in section.values:
            return AddressBackend(section)
        return NodesBackend(section.parse(NodesSettings), folder) if "nodes" in section.values else None
