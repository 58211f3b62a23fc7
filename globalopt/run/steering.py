"""Acts on the messages that `globalopt add`, `stop` and `budget` leave for a running study."""

import contextlib
import logging
import time
from typing import Any

from ..earlier.record import Intake, Record
from ..results.evaluation import ADDED
from ..store.inbox import Inbox
from ..store.writer import Store
from .dispatch.dispatcher import Dispatcher

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.25


class Steering:
    """`declared` is the study's own budget."""

    def __init__(self, inbox: Inbox, store: Store, dispatcher: Dispatcher, declared: int) -> None:
        self._inbox, self._store, self._dispatcher, self._declared = inbox, store, dispatcher, declared
        self.budget: int = store.settings["budget"]  # another may have been sent while the workers started
        self._polled = -_POLL_SECONDS
        self._taken: set[str] = set()  # in case another user's file cannot be deleted

    def poll(self, now: bool = False) -> bool:
        """Returns whether there is new work, or a new budget."""
        if not now and time.monotonic() - self._polled < _POLL_SECONDS:
            return False
        self._polled = time.monotonic()
        if self._inbox.stopped and not self._dispatcher.stop_reason:
            logger.info("A stop was requested: nothing new starts, and what is running is awaited.")
            self._dispatcher.stop("stopped on request")
        changed = (budget := self._inbox.budget(self._declared)) != self.budget
        if changed:
            logger.info("The budget is now %d.", budget)
            self.budget = budget
            self._store.change_settings(budget=budget)
        for file, design in self._inbox.designs():
            if file.name not in self._taken:
                self._taken.add(file.name)
                changed |= self._add(file.name, design)
                if not self._store.fault:
                    with contextlib.suppress(OSError):
                        file.unlink()
        return changed

    def _add(self, name: str, design: Any) -> bool:
        dispatcher = self._dispatcher
        formulation = dispatcher.ledger.formulation
        if not (
            isinstance(design, dict) and all(isinstance(each, str | int | float) for each in design.values())
        ):
            logger.warning("The added design %s is damaged, and is left out.", name)
            return False
        intake, record = Intake(formulation), Record(design, {})
        if design.keys() != {each.name for each in formulation.variables}:
            logger.warning("The added design %s has other variables than the study, and is left out.", design)
        elif (found := intake.evaluation(record)) is None:
            logger.warning("The added design %s %s, and is left out.", design, intake.cause(record))
        elif (known := dispatcher.index.same_as(found)) and dispatcher.ledger.is_own(known):
            logger.info("The added design is evaluation %d.", known.number)
        else:
            evaluation = dispatcher.index.new(found.variables, found.point, "sample", ADDED)
            self._store.started(evaluation)
            dispatcher.unstarted.append(evaluation)
            logger.info("The added design will be evaluation %d.", evaluation.number)
            return True
        return False
