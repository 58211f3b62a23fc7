"""Begins a run in its store, and finds out whether it has anything to simulate."""

import logging
from collections.abc import Mapping
from typing import Any

from ..results.evaluation import ADDED
from ..store.inbox import Inbox
from ..store.writer import Store
from .loop import budget_reason

logger = logging.getLogger(__name__)


def begin(store: Store, settings: Mapping[str, Any], keep_stop: bool) -> None:
    """Takes the lease, with the budget that was sent since the last run, if one was."""
    inbox, declared = Inbox(store.folder) if store.folder else None, settings["budget"]
    budget = inbox.budget(declared) if inbox else declared
    store.begin({**settings, "budget": budget})
    store.contents.ledger.declared_noisy = settings.get("noisy")
    if budget != declared:
        logger.info("The budget is %d, as set by `globalopt budget`.", budget)
    if inbox:
        inbox.clear_outdated_budget(declared)
        if not keep_stop:
            inbox.clear_stop()


def already_ended(store: Store, warm_start: bool, rule_met: str | None) -> str | None:
    """The reason, if nothing is left to simulate. Only the budget holds back a design that the user added."""
    budget, added = store.settings["budget"], _has_added(store)
    converged = None if warm_start or added else _convergence(store)
    if not store.contents.ledger.costs.affords(budget):
        return rule_met or converged or budget_reason(budget, store.contents.ledger.formulation)
    return None if added else rule_met or converged


def _convergence(store: Store) -> str | None:
    """The reason, if the very same run has already ended at an optimum: repeating it must cost nothing."""
    runs, optima = store.contents.runs, store.contents.optima
    if not runs or runs[-1].settings != store.settings:
        return None
    reason = runs[-1].reason
    return reason if any(each.converged and each.reason == reason for each in optima) else None


def _has_added(store: Store) -> bool:
    sent = store.folder is not None and any(Inbox(store.folder).designs())
    return sent or any(each.origin == ADDED for each in store.contents.pending)
