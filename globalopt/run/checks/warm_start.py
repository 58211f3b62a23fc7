"""Earlier evaluations may come from another model, so the best of them is simulated by this one."""

import heapq
import logging

from ...results.evaluation import EARLIER, Evaluation
from ...results.ledger import Ledger
from ..dispatch.index import DesignIndex
from .agreement import RepeatComparison

logger = logging.getLogger(__name__)

WARM_START = "warm start"  # the origin of such a simulation
# The best earlier design may fail here, or lie just outside a constraint. Then the next is tried, up to this many.
_CANDIDATES = 3
_FRONT_SHARE = 0.5  # of the budget, at most, for simulating the designs of an earlier front


class WarmStart:
    """All that it knows comes from the ledger, so a resume finds it as it was."""

    def __init__(self, ledger: Ledger, index: DesignIndex) -> None:
        self._ledger, self._index = ledger, index
        self._candidates: list[Evaluation] | None = None
        self._agreed: set[int] = set()  # the numbers of candidates
        self.next_design: Evaluation | None = None  # the earlier design that is to be simulated now
        self.set_aside = False  # whether the earlier responses do not hold for this model
        self.start: Evaluation | None = None  # what to go on from, in that case

    @property
    def trusted(self) -> list[Evaluation]:
        """The earlier evaluations that a strategy may learn from."""
        return [each for each in self._ledger.earlier if not self.set_aside or self._ledger.is_own(each)]

    def update(self) -> bool:
        """Follows the ledger. True if the earlier responses have just been set aside."""
        ledger, scoring = self._ledger, self._ledger.scoring
        self.next_design = None
        if scoring is None or self.set_aside:
            return False
        if self._candidates is None:
            successes = (each for each in ledger.earlier if not (each.failed or ledger.is_own(each)))
            self._candidates = ledger.beyond_front(_CANDIDATES) or heapq.nsmallest(
                _CANDIDATES, successes, key=lambda each: scoring.outcome(each).rank
            )
        for earlier in self._candidates:
            own = self._index.same_as(earlier)
            if own is None or own.origin == EARLIER:
                self.next_design = earlier
                return False
            if own.failed:
                continue
            if own.violation is None:
                return False  # it is still running
            if earlier.number not in self._agreed:
                comparison = RepeatComparison(earlier, ledger.earlier, scoring.names, imported=True)
                if not comparison.add(own):
                    self.start = own
                    return self._set_aside(f"The best earlier design gives {comparison.difference} here")
                self._agreed.add(earlier.number)
            if own.feasible or not earlier.feasible:
                return False
        return bool(self._candidates and not self._agreed) and self._set_aside(
            "The best earlier designs fail here"
        )

    def for_front(self, left: float, budget: int) -> Evaluation | None:
        """The search counts on an earlier front, so the last of the budget goes to simulating its designs."""
        if self.set_aside or not self._ledger.earlier or left > _FRONT_SHARE * budget:
            return None
        due = self._ledger.beyond_front(int(_FRONT_SHARE * budget) + 1)
        due = [each for each in due if (own := self._index.same_as(each)) is None or own.origin == EARLIER]
        return due[0] if due and (len(due) + 1) * self._ledger.costs.conditions > left else None

    def _set_aside(self, cause: str) -> bool:
        logger.warning("%s, so the search leaves the earlier responses aside.", cause)
        self.set_aside = True
        self._index.forget(each for each in self._ledger.earlier if not self._ledger.is_own(each))
        return True
