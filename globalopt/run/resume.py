"""Decides whether a run must test the simulation against its store, and notes the simulation that passed."""

import logging

from ..simulation.base import Simulation
from ..simulation.fingerprint import fingerprint
from ..store.writer import Store
from .model_check import ModelCheck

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
        edit = store.edit
        if not edit and self._known and self._first not in self._known:
            edit = "the simulation's code or data may have changed"
        # Python code may read anything, so it is tested whenever its responses are to join the stored ones.
        in_doubt = edit or (simulation._unwatched() is None and not ended)
        self.check: ModelCheck | None = None
        if in_doubt and store.contents.ledger.best and not accept_changes:
            self.check = ModelCheck(
                store.contents.ledger, store.folder, edit, lambda: self._accept(self._first)
            )
            return
        if edit and store.contents.ledger.best:
            logger.warning("%s: %s. Its stored evaluations are taken to still hold.", store.folder, edit)
            self._known = []
        # A store of format 1 has no fingerprint, and gets one only from a run that tests the model.
        if self._known or not ended or accept_changes:
            self._accept(self._first)

    def __enter__(self) -> "Resume":
        return self

    def __exit__(self, *_: object) -> None:
        if self._accepted and (last := self._fingerprint()) != self._first:
            self._accept(last)

    def _fingerprint(self) -> str:
        if self._store.folder is None:
            return ""
        unwatched = self._simulation._unwatched()
        return fingerprint(self._simulation if unwatched is None else unwatched)

    def _accept(self, found: str) -> None:
        self._known = [*(each for each in self._known if each != found), found][-_MAX_FINGERPRINTS:]
        self._store.accept_simulation(self._known)
        self._accepted = True
