"""Earlier evaluations may come from another model, so the best of them is simulated by this one."""

import heapq
import logging

from ..evaluation import EARLIER, Evaluation
from ..ledger import Ledger
from .agreement import Comparison
from .index import DesignIndex

logger = logging.getLogger(__name__)

WARM_START = "warm start"  # the origin of such a simulation
# The best earlier design may fail here, or lie just outside a constraint. Then the next is tried, up to this many.
_CANDIDATES = 3


class WarmStart:
    """All that it knows comes from the ledger, so a resume finds it as it was."""

    def __init__(self, ledger: Ledger, index: DesignIndex) -> None:
        self._ledger, self._index = ledger, index
        self._candidates: list[Evaluation] | None = None
        self.start: Evaluation | None = None  # the best earlier design, once their responses are set aside

    @property
    def trusted(self) -> list[Evaluation]:
        """The earlier evaluations that a strategy may learn from."""
        return [each for each in self._ledger.earlier if not self.start or self._ledger.is_own(each)]

    def next_design(self) -> Evaluation | None:
        """An earlier design that is to be simulated now. Its verdict may set the earlier responses aside."""
        ledger, scoring = self._ledger, self._ledger.scoring
        if scoring is None:
            return None
        if self._candidates is None:
            successes = (each for each in ledger.earlier if not (each.failed or ledger.is_own(each)))
            self._candidates = heapq.nsmallest(
                _CANDIDATES, successes, key=lambda each: scoring.outcome(each).rank
            )
        while self._candidates:
            earlier = self._candidates[0]
            own = self._index.same_as(earlier)
            if own is None or own.origin == EARLIER:
                return earlier
            if not (own.failed or own.objective is not None):
                return None  # it is still running
            if own.failed or (self._agrees(earlier, own) and earlier.feasible and not own.feasible):
                del self._candidates[0]
            else:
                self._candidates = []
        return None

    def _agrees(self, earlier: Evaluation, own: Evaluation) -> bool:
        assert self._ledger.scoring
        comparison = Comparison(earlier, self._ledger.earlier, self._ledger.scoring.names, imported=True)
        if comparison.add(own):
            return True
        logger.warning(
            "The best earlier design gives %s here. The search starts from it, and leaves the earlier responses aside.",
            comparison.difference,
        )
        self.start = own
        self._index.forget(each for each in self._ledger.earlier if not self._ledger.is_own(each))
        return False
