"""The chain of batch jobs that work on one results folder."""

import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from globalopt.plugin import InputError
from globalopt.plugin.commands import Inbox

from .systems import SYSTEMS, Queue, System


@dataclass
class Campaign:
    results: Path
    system: System
    resubmit: int
    jobs: list[str]

    @classmethod
    def load(cls, results: Path) -> "Campaign | None":
        """None for a study that was never submitted."""
        file = results / "batch" / "jobs.json"
        if not file.is_file():
            return None
        try:
            record = json.loads(file.read_text())
            return cls(
                results, SYSTEMS[record["system"]], int(record["resubmit"]), list(map(str, record["jobs"]))
            )
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{file}: this record of jobs is damaged. Delete it, and submit again."
            ) from None

    @property
    def folder(self) -> Path:
        return self.results / "batch"

    @property
    def script(self) -> Path:
        return self.folder / "job.sh"

    @property
    def _cancelled(self) -> Path:
        return self.folder / "cancelled"

    @property
    def may_go_on(self) -> bool:
        return len(self.jobs) <= self.resubmit and not (self.cancelled or Inbox(self.results).stopped)

    def begin(self, script: str) -> str:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.script.write_text(script)
            self._cancelled.unlink(missing_ok=True)
            Inbox(self.results).clear_stop()
        except OSError as error:
            raise InputError(f"{self.folder}: cannot write the job script: {error.strerror}.") from None
        return self.submit()

    def submit(self, after: str | None = None) -> str:
        self.jobs.append(self.system.submit(self.script.read_text(), self.folder.absolute(), after))
        self._save()
        return self.jobs[-1]

    def withdraw_last(self) -> None:
        self.system.cancel(self.jobs[-1:])
        self.jobs.pop()
        self._save()

    def mark_cancelled(self) -> None:
        """It comes before any signal, which a job would take for the end of its time and submit the next."""
        try:
            self._cancelled.touch()
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot mark the study as cancelled: {error.strerror}."
            ) from None

    @property
    def cancelled(self) -> bool:
        return self._cancelled.exists()

    def active(self, queue: Queue) -> list[str]:
        return [job for job in self.jobs if job in queue]

    def _save(self) -> None:
        draft = self.folder / f".jobs-{os.urandom(4).hex()}"
        draft.write_text(
            json.dumps({"system": self.system.name, "resubmit": self.resubmit, "jobs": self.jobs})
        )
        draft.replace(self.folder / "jobs.json")


def queue_of(system: System, campaigns: Iterable[Campaign | None]) -> Queue:
    """The jobs of those campaigns that use this system."""
    return system.queue(job for each in campaigns if each and each.system is system for job in each.jobs)
