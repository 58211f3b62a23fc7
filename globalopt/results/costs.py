"""What evaluations cost, in true simulations."""

from collections import Counter
from collections.abc import Mapping

from .evaluation import Evaluation

_FIRST_GUESS = 0.1
_ROUNDING = 1e-5
_LEAST = 1e-3  # so that a budget also bounds the number of a stand-in's evaluations


class Costs:
    """`declared` is each stand-in's share of a true simulation. None has it measured, as a ratio of median times."""

    def __init__(self, conditions: int) -> None:
        self.conditions = conditions
        self.declared: Mapping[str, float | None] = {}
        self._simulations: Counter[str] = Counter()  # by fidelity
        self._seconds: dict[str, list[float]] = {}

    def add(self, evaluation: Evaluation) -> None:
        self._simulations[evaluation.fidelity] += len(evaluation.parts) or 1
        for each in () if evaluation.failed else evaluation.parts or [evaluation]:
            if each.timing:
                self._seconds.setdefault(each.fidelity, []).append(each.timing.finished - each.timing.started)

    def remove(self, failure: Evaluation) -> None:
        self._simulations[failure.fidelity] -= len(failure.parts) or 1

    def share(self, fidelity: str) -> float:
        if known := self.declared.get(fidelity) if fidelity else 1.0:
            return known
        own, true = (self._seconds.get(name) for name in (fidelity, ""))
        if not (own and true):
            return _FIRST_GUESS
        for seconds in (own, true):
            seconds.sort()  # quick, since only the latest are out of place
        # The lower median, since a first run often compiles or loads something.
        own_time, true_time = (each[(len(each) - 1) // 2] for each in (own, true))
        return min(max(own_time / true_time, _LEAST), 1.0) if true_time > 0 else 1.0

    def of_design(self, fidelity: str = "") -> float:
        return self.conditions * self.share(fidelity)

    def affords(self, budget: int, paid: float | None = None) -> bool:
        """Whether a true evaluation still fits. A stand-in's is of no use unless one can follow."""
        return (self.spent if paid is None else paid) + self.conditions <= budget + _ROUNDING

    @property
    def spent(self) -> float:
        return total(
            {fidelity: count * self.share(fidelity) for fidelity, count in self._simulations.items()}
        )


def total(costs: Mapping[str, float]) -> float:
    """Rounded, so that ten tenths are one. A whole number is an int."""
    rounded = round(float(sum(costs.values())), 6)
    return int(rounded) if rounded.is_integer() else rounded
