"""Known constraints as further constraints of an outcome, for the methods that work with derivatives.

Such a method then linearizes them and learns their curvature as it does for the simulation's constraints. Each trial
is projected onto them before it is simulated, which is a second-order correction at no cost.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Integers, Matrix, Vector
from ..problem.known import KnownRows
from ..problem.space import Space
from ..strategy.base import Multipliers, Outcome
from .base import Steps


@dataclass(frozen=True, eq=False)
class _Extended(Outcome):
    """The known inequalities come after the simulation's, and so do the known equalities."""

    plain: Outcome = field(kw_only=True)
    known: KnownRows = field(kw_only=True)


def extended(space: Space, outcome: Outcome) -> Outcome:
    """The outcome itself, if there is nothing to add."""
    if (known := space.known) is None or outcome.failed or isinstance(outcome, _Extended):
        return outcome
    values = np.nan_to_num(known.values(outcome.x))
    parts = {name: getattr(outcome, name) for name in Outcome.__dataclass_fields__}
    parts["inequalities"] = np.append(outcome.inequalities, values[~known.equality])
    parts["equalities"] = np.append(outcome.equalities, values[known.equality])
    full = _Extended(**parts, plain=outcome, known=known)
    return full if outcome.jacobian is None else replace(full, jacobian=extended_rows(full, outcome.jacobian))


def extending(
    space: Space, evaluate: Callable[[list[Vector]], Steps[Sequence[Outcome]]]
) -> Callable[[list[Vector]], Steps[Sequence[Outcome]]]:
    def evaluate_extended(points: list[Vector]) -> Steps[Sequence[Outcome]]:
        return [extended(space, each) for each in (yield from evaluate(points))]

    return evaluate_extended


def own(outcome: Outcome) -> Outcome:
    """As the simulation gave it."""
    return outcome.plain if isinstance(outcome, _Extended) else outcome


def rows(outcome: Outcome) -> Integers:
    """The places of the known constraints among the outcome's values."""
    plain = own(outcome)
    first = 1 + len(outcome.inequalities)
    return np.array(
        [
            *range(1 + len(plain.inequalities), first),
            *range(first + len(plain.equalities), len(outcome.values)),
        ],
        np.int64,
    )


def slopes(outcome: Outcome) -> Matrix:
    """Their gradients."""
    return (
        outcome.known.jacobian(outcome.x) if isinstance(outcome, _Extended) else np.zeros((0, len(outcome.x)))
    )


def extended_rows(outcome: Outcome, jacobian: Matrix) -> Matrix:
    """The Jacobian of an extended outcome, from that of the simulation's values."""
    added = rows(outcome)
    return np.insert(jacobian, added - np.arange(len(added)), slopes(outcome), axis=0)


def own_multipliers(outcome: Outcome, found: Multipliers) -> Multipliers:
    """With those of the known constraints apart from the simulation's."""
    if (plain := own(outcome)) is outcome or len(found.known):
        return found
    inequalities, below = np.split(found.inequalities, [len(plain.inequalities)])
    equalities, on = np.split(found.equalities, [len(plain.equalities)])
    return replace(found, inequalities=inequalities, equalities=equalities, known=np.append(below, on))
