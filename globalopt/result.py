"""What a study has found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .evaluation import Evaluation, LocalOptimum
from .formulation import Formulation
from .ledger import Ledger

RUNNING = "running"


@dataclass(frozen=True)
class Result:
    """`best` is the best feasible evaluation or, if none is feasible, the one with the least violation."""

    reason: str
    best: Evaluation | None
    baseline: Evaluation | None
    optima: Sequence[LocalOptimum] = field(repr=False)
    evaluations: Sequence[Evaluation] = field(repr=False)  # in order of finishing
    budget: int
    formulation: Formulation = field(repr=False)
    outputs: Sequence[Path] = ()  # files that the simulation wrote about the best design

    @classmethod
    def of(cls, ledger: Ledger, optima: Sequence[LocalOptimum], reason: str, budget: int) -> "Result":
        return cls(
            reason, ledger.best, ledger.baseline, optima, ledger.evaluations, budget, ledger.formulation
        )

    @property
    def success(self) -> bool:
        return self.best is not None and self.best.feasible

    @property
    def failed(self) -> int:
        return sum(evaluation.failed for evaluation in self.evaluations)

    @property
    def gradients(self) -> int:
        return sum(evaluation.differentiated for evaluation in self.evaluations)

    def summary(self) -> dict[str, Any]:
        """As JSON values: what `globalopt run --json` prints."""
        return {
            "evaluations": len(self.evaluations),
            "gradients": self.gradients,
            "failed": self.failed,
            "budget": self.budget,
            "reason": self.reason,
            "best": _summary(self.best) if self.best else None,
            "baseline": _summary(self.baseline) if self.baseline and not self.baseline.failed else None,
            "optima": [
                _summary(optimum.evaluation)
                | {key: value for key, value in vars(optimum).items() if key != "evaluation"}
                for optimum in self.optima
            ],
            "outputs": [str(path) for path in self.outputs],
        }


def _summary(evaluation: Evaluation) -> dict[str, Any]:
    keys = ("number", "variables", "responses", "objective", "violation", "feasible")
    return {key: getattr(evaluation, key) for key in keys}
