"""The test of convergence as a strategy, for a refiner that is not written as a generator."""

from dataclasses import replace

from ..arrays import Matrix
from ..strategy.base import Outcome, Task
from . import convergence
from .base import Refiner, Steps, Stop
from .frame import Frame


class FinalCheck(Refiner):
    """Has its `verdict` on `outcome` once it is done. The other arguments are those of `convergence.judge`."""

    name = "trust"

    def __init__(
        self, task: Task, frame: Frame, outcome: Outcome, hessian: Matrix, path: Matrix, precision: float
    ) -> None:
        super().__init__(replace(task, start=outcome.x))
        self.outcome, self.verdict = outcome, convergence.Verdict(convergence.FAILED)
        self._judging = convergence.judge(
            frame, self.evaluate_all, outcome, hessian=hessian, path=list(path), precision=precision
        )
        self._steps = self.descend(outcome)  # the start is solved, and there is nothing to resume

    def descend(self, start: Outcome) -> Steps[Stop]:
        self.verdict = yield from self._judging
        return self.verdict.stop
