"""The state of a study's batch jobs, for `globalopt status`."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from .batch.campaign import Campaign, queue_of
from .batch.systems import SYSTEMS, BatchError, Queue


def job_states(folders: Sequence[Path]) -> list[dict[str, Any] | None]:
    """Finds the batch job that is at work on each results folder, or else its last.

    Parameters
    ----------
    folders : sequence of pathlib.Path
        Results folders. Each batch system's queue is read once for all of them.

    Returns
    -------
    list of dict or None
        For each folder the job's `id`, `system` and `state`, its `number` among at most `limit` jobs, and the folder
        of its `logs`. None where nothing was submitted.
    """
    campaigns = [Campaign.load(folder) for folder in folders]

    @cache
    def queue(system: str) -> Queue | None:
        try:
            return queue_of(SYSTEMS[system], campaigns)
        except BatchError:
            return None

    return [_state(each, queue(each.system.name)) if each and each.jobs else None for each in campaigns]


def _state(campaign: Campaign, queue: Queue | None) -> dict[str, Any]:
    job = next(iter(campaign.active(queue or {})), campaign.jobs[-1])
    ended = "cancelled" if campaign.cancelled else "ended"
    return {
        "id": job,
        "system": campaign.system.name,
        "state": "unknown, since the queue cannot be read here" if queue is None else queue.get(job, ended),
        "number": campaign.jobs.index(job) + 1,
        "limit": campaign.resubmit + 1,
        "logs": str(campaign.folder),
    }
