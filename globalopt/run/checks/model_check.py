"""Makes sure, before a resume adds to a store, that the simulation still gives the stored responses."""

import logging
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from ...results.evaluation import Evaluation
from ...results.ledger import Ledger
from .agreement import RepeatComparison

logger = logging.getLogger(__name__)

# A stored design that fails this often while others succeed does not fail by chance.
_MAX_FAILURES = 5


class ModelCheck:
    """Repeats the best design, and calls `passed` if it agrees.

    Where an `edit` is known, it repeats an ordinary design too, since an edit may leave an optimum as it was.
    """

    def __init__(
        self,
        ledger: Ledger,
        valid: Sequence[Evaluation],
        folder: Path | None,
        edit: str | None,
        passed: Callable[[], None],
    ) -> None:
        """`valid` are the successes that the model must reproduce."""
        scoring = ledger.scoring
        assert scoring
        self._valid, self._names = valid, scoring.names
        self._folder, self._edit, self._passed = folder, edit, passed
        best = min(valid, key=lambda each: scoring.outcome(each).rank)
        others = [each for each in valid if each is not best]
        # Starts, first samples and optima are often special points, such as the origin.
        sampled = [each for each in others if each.phase in ("sample", "search")] or others
        self._designs = deque([best, *sampled[len(sampled) // 3 :][: bool(edit)]])
        self._between: Evaluation | None = None
        self._comparison: RepeatComparison | None = None
        self._failures = 0
        self.verdict: str | None = None  # why the resume is refused

    @property
    def next_design(self) -> Evaluation | None:
        """The one to repeat next, or None when the check is over."""
        return self._between or (self._designs[0] if self._designs else None)

    def control_ended(self, stored: Evaluation, repeat: Evaluation) -> None:
        """Takes a control that succeeded. It is of another design if the one asked for failed."""
        if self._between:
            self._between = None
            return
        if stored is not self._designs[0]:
            self._failures += 1
            if self._failures >= _MAX_FAILURES:
                self._refuse("fails")
            return
        first = self._comparison is None
        self._comparison = self._comparison or RepeatComparison(stored, self._valid, self._names)
        if (agrees := self._comparison.add(repeat)) is False:
            self._refuse(f"gives {self._comparison.difference}")
        elif agrees is None and first:
            # A solver that starts from its last solution would repeat itself exactly, and hide its tolerance.
            self._between = next((each for each in self._valid if each is not stored), None)
        elif agrees:
            self._designs.popleft()
            self._comparison = None
            if not self._designs:
                self._passed()
                if self._edit:
                    logger.warning("%s: %s, but repeats of stored designs agree.", self._folder, self._edit)

    def _refuse(self, what: str) -> None:
        self.verdict = (
            f"{self._folder}: holds the results of a different model: evaluation {self._designs[0].number} "
            f"now {what}. Undo the change to resume, or use another folder, with this one as `earlier`. "
            "If the difference does not matter, resume with --accept-changes, or accept_changes=True."
        )
        self._designs.clear()
