"""Decides whether a run must test the simulation against its store, and notes the simulation that passed."""

import logging

from ..simulation.base import Simulation
from ..simulation.fingerprint import fingerprint
from ..store.writer import Store
from .checks.model_check import ModelCheck

logger = logging.getLogger(__name__)

_MAX_FINGERPRINTS = 8


class Resume:
    """A context for one run. `ended` says that the study has nothing left to simulate.

    A model's caches and logs change as it runs, so its fingerprint is noted at the end too.
    """

    def __init__(self, store: Store, simulation: Simulation, accept_changes: bool, ended: bool) -> None:
        self._store, self._simulation, self._accepted = store, simulation, False
        self._first = self._fingerprint()
        self._known: list[str] = store.contents.facts.get("fingerprints", [])
        self._accepted_up_to: int = store.contents.facts.get("accepted_up_to", 0)
        edit, ledger = store.edit, store.contents.ledger
        if not edit and self._known and self._first not in self._known:
            edit = "the simulation's code or data may have changed"
        successes = [each for each in ledger.evaluations if not each.failed] if ledger.best else []
        # Evaluations from before a change that the user accepted need not be reproduced.
        valid = [each for each in successes if each.number > self._accepted_up_to] or (
            successes if edit else []
        )
        # Python code may read anything, so it is tested whenever its responses are to join the stored ones.
        opaque = simulation._external_inputs() is None and not (ended and self._known)
        self.check: ModelCheck | None = None
        if valid and (edit or opaque) and not accept_changes:
            self.check = ModelCheck(ledger, valid, store.folder, edit, lambda: self._accept(self._first))
            return
        if accept_changes:
            self._accepted_up_to = max((each.number for each in successes), default=0)
        if edit and successes:
            logger.warning("%s: %s. Its stored evaluations are taken to still hold.", store.folder, edit)
            self._known = []
        self._accept(self._first)

    def __enter__(self) -> "Resume":
        return self

    def __exit__(self, *_: object) -> None:
        if self._accepted and (last := self._fingerprint()) != self._first:
            self._accept(last)

    def _fingerprint(self) -> str:
        if self._store.folder is None:
            return ""
        inputs = self._simulation._external_inputs()
        return fingerprint(self._simulation if inputs is None else inputs)

    def _accept(self, found: str) -> None:
        self._known = [*(each for each in self._known if each != found), found][-_MAX_FINGERPRINTS:]
        self._store.accept_simulation(fingerprints=self._known, accepted_up_to=self._accepted_up_to)
        self._accepted = True
