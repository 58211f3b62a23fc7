"""The globalopt page on Dask's dashboard. All our use of the scheduler's internals is here.

The coordinator leaves snapshots in the scheduler's metadata, and `routes` serves them. Dask's documented hook
only works before a scheduler starts; to one that is running, `_prepare` adds the same routes.
"""

import contextlib
import json
import logging
import queue
import threading
import time
from dataclasses import replace
from typing import Any

import dask
import distributed
from distributed.http.utils import RequestHandler
from tornado import web

from globalopt.plugin.backends import RUNNING, Result, Snapshots, evaluations_of, live_page

logger = logging.getLogger(__name__)

_NAME = "globalopt"
_EVALUATIONS = "globalopt-evaluations"
_KEYS = {"snapshot": _NAME, "evaluations": _EVALUATIONS}  # in the query, and in the scheduler's metadata
_CELLS, _LOGS = 40_000, 30  # of the evaluations that are sent
_OVERHEAD = 0.02  # the share of the coordinator's time that gathering them may take
_HOOK = "distributed.scheduler.http.routes"
_KEPT_STUDIES = 16
_CLOSING_SECONDS = 3.0


class _PageHandler(RequestHandler):
    def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        asked = [key for query, key in _KEYS.items() if self.get_query_argument(query, None) is not None]
        if not asked:
            self.write(live_page())
            return
        studies = self.server.get_metadata(asked[:1], {})
        wanted = self.get_query_argument("study", None) or next(reversed(studies), None)
        self.set_header("Content-Type", "application/json")
        self.write(studies.get(wanted) or json.dumps({"problem": "This scheduler has no news of it."}))


routes: list[tuple[str, type[RequestHandler], dict[str, Any]]] = [(f"/{_NAME}", _PageHandler, {})]


def with_page() -> dask.config.set:
    """A scheduler that is built in this context serves the page."""
    return dask.config.set({_HOOK: [*dask.config.get(_HOOK), __name__]})


def _prepare(dask_scheduler: Any) -> None:
    studies = dask_scheduler.get_metadata([_NAME], None)
    if studies is None:
        # The dashboard may have a prefix, which the scheduler does not keep.
        added = [(f".*{path}", handler, {"dask_server": dask_scheduler}) for path, handler, _ in routes]
        dask_scheduler.http_application.add_application(web.Application([*added]))
    for key in _KEYS.values():
        kept = list(dask_scheduler.get_metadata([key], {}).items())[1 - _KEPT_STUDIES :]
        dask_scheduler.set_metadata([key], dict(kept))


def _add_to_menu(dask_scheduler: Any) -> None:
    """Dask has no hook for this. Its pages share one list of names, which each handler holds among its arguments."""
    with contextlib.suppress(
        AttributeError, KeyError, IndexError
    ):  # another version's dashboard has only the link
        for application in dask_scheduler.http_application.applications:
            for context in getattr(application, "applications", {}).values():
                if _NAME not in (pages := context.application.handlers[0]._func.args[1]["pages"]):
                    pages.append(_NAME)


class Page:
    """Keeps one study's page up to date. The coordinator never waits for the scheduler, and no fault reaches it."""

    def __init__(self, client: distributed.Client, study: str, served: bool) -> None:
        """`served` says that the scheduler was built `with_page`, for this study alone."""
        self._client, self._study, self._served = client, study[:8], served
        self._snapshots = Snapshots()
        self._outbox: queue.SimpleQueue[tuple[str, dict[str, Any]] | None] = queue.SimpleQueue()
        self._last: Result | None = None
        self._broken = False
        self._sent: int | None = None  # the version of the evaluations
        self._due = 0.0
        self._sender = threading.Thread(target=self._send_all, name="globalopt-page", daemon=True)
        self._sender.start()

    def show(self, result: Result, running: int, capacity: int) -> None:
        self._last = result
        if self._broken or (result.reason == RUNNING and self._outbox.qsize() > 2):
            return
        try:
            snapshot, began = self._snapshots.take(result, running, capacity), time.monotonic()
            if snapshot["version"] != self._sent and (began > self._due or result.reason != RUNNING):
                evaluations = evaluations_of({"": ({}, result)}, max_cells=_CELLS, max_logs=_LOGS)
                self._outbox.put((_EVALUATIONS, evaluations))
                self._sent, self._due = snapshot["version"], began + (time.monotonic() - began) / _OVERHEAD
            self._outbox.put((_NAME, snapshot | {"version": self._sent}))
        except Exception as error:
            self._give_up(error)

    def close(self) -> None:
        """The user's scheduler goes on showing how the study ended."""
        if self._last is not None and self._last.reason == RUNNING:
            self.show(replace(self._last, reason="stopped before its end"), 0, 0)
        self._outbox.put(None)
        self._sender.join(_CLOSING_SECONDS)
        self._broken = True  # whatever goes wrong from here on is not logged

    def _send_all(self) -> None:
        try:
            if not self._served:
                self._client.run_on_scheduler(_prepare)
            self._client.run_on_scheduler(_add_to_menu)
            self._announce()
            while (message := self._outbox.get()) is not None:
                self._client.set_metadata([message[0], self._study], json.dumps(message[1]))
        except Exception as error:
            self._give_up(error)

    def _announce(self) -> None:
        if link := self._client.dashboard_link:
            query = "" if self._served else f"?study={self._study}"
            # The link should show even where logging was never set up.
            level = logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING
            logger.log(level, "Live page: %s/%s%s", link.rstrip("/").removesuffix("/status"), _NAME, query)

    def _give_up(self, error: Exception) -> None:
        if not self._broken:
            self._broken = True
            logger.warning(
                "The dashboard has no live page (%r). `globalopt watch DIR` shows the same.", error
            )
