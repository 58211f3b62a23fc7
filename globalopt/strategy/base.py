"""What a search method sees: a task on the unit box, the requests it makes and their outcomes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Final, Literal, TypeAlias

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..problem.encoding import Window
from ..problem.space import Space

# Constraints reach strategies scaled so that this one tolerance is each constraint's own.
FEASIBILITY = 1e-6

# The parts of `Outcome.values`, and of whatever has its order: rows of a Jacobian, columns of a table of values.
OBJECTIVE: Final = 0
CONSTRAINTS: Final = slice(OBJECTIVE + 1, None)

DESCENDING = "still improving"  # the reason of an `Optimum` whose refiner has not ended

# An in-solver method that does not move. The `memory` of its ending is the Hessian of an outcome's values times the
# option "weights", or None if the model has none.
HESSIAN = "hessian"

Phase: TypeAlias = Literal["sample", "search", "refine"]


def _empty() -> Vector:
    return np.zeros(0)


@dataclass(eq=False)
class InSolverMethod:
    """A method that runs inside the simulation. `memory` is from the `Ending` of its last block."""

    name: str
    options: Mapping[str, Any]
    memory: Any = None
    window: Window | None = None  # the box that it works in, where that is not the unit box


@dataclass(eq=False)
class Ending:
    """Where a block of iterations ended. `reason` is None while there are more to come."""

    x: Vector
    reason: str | None = None
    converged: bool = False
    multipliers: "Multipliers | None" = None
    kkt_residual: float | None = None
    memory: Any = None


@dataclass(frozen=True, eq=False)
class Request:
    """A point to evaluate, as `Space.repair` would leave it.

    A point that is already solved costs no simulation, so asking for it again with `gradient` set is the way
    to get a gradient only where it turns out to be needed. `origin` names who asked: "ga", "sqp 2".
    """

    x: Vector
    phase: Phase = "search"
    origin: str = ""
    gradient: bool = False
    in_solver: InSolverMethod | None = None  # runs from `x`, which is solved; the outcome is at its ending
    repeat: bool = False  # simulates `x` even if it is solved, for another sample of the noise
    fidelity: str = ""  # the name of one of `Task.fidelities`; empty for the true simulation


@dataclass(frozen=True, eq=False)
class Outcome:
    """An evaluation as strategies see it: minimize `objective`, keep `inequalities` <= 0, `equalities` == 0.

    A failed evaluation has a NaN objective and no constraints. `jacobian` has one row for each of `values`
    and one column for each axis, zero on discrete axes. It is None when no gradient was asked for or the
    gradient failed, and a row is NaN where the simulation has no gradient for that response. A gradient that
    is known anyway comes unasked. In a least-squares task the objective is the sum of the squared `residuals`.
    """

    x: Vector
    objective: float = math.nan
    inequalities: Vector = field(default_factory=_empty)
    equalities: Vector = field(default_factory=_empty)
    jacobian: Matrix | None = None
    request: Request | None = None
    residuals: Vector | None = None
    residual_jacobian: Matrix | None = None
    ending: Ending | None = None
    repeat: bool = False  # whether its design was simulated before
    noisy: Mask | None = None  # which of `values` have noise; None while none is known to
    other_objectives: Vector = field(default_factory=_empty)  # after the first, all minimized
    other_jacobian: Matrix | None = None  # a row for each of them, whenever there is a `jacobian`
    fidelity: str = ""  # the cheaper model that it is from; empty for the true simulation
    cost: float = 1.0  # what its fidelity costs, as declared or measured so far, in true evaluations

    @property
    def failed(self) -> bool:
        return math.isnan(self.objective)

    @property
    def objectives(self) -> Vector:
        return np.concatenate([[self.objective], self.other_objectives])

    @property
    def constraints(self) -> Vector:
        """The inequalities, then the equalities."""
        return np.concatenate([self.inequalities, self.equalities])

    @property
    def values(self) -> Vector:
        """The objective, then the constraints. `OBJECTIVE` and `CONSTRAINTS` index the parts."""
        return np.concatenate([[self.objective], self.inequalities, self.equalities])

    @cached_property
    def violation(self) -> float:
        """The largest constraint violation; infinite for a failed evaluation."""
        if self.failed:
            return math.inf
        return float(max([0.0, *self.inequalities.tolist(), *map(abs, self.equalities.tolist())]))

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY

    @property
    def rank(self) -> tuple[float, float]:
        """Sorts best first: feasible by objective, then infeasible by violation, then failed."""
        return (0.0 if self.feasible else self.violation, math.inf if self.failed else self.objective)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Signed so that grad f + sum(multiplier * grad row) + bounds = 0.

    Those of inequalities are never negative. `bounds` is positive at an upper bound, negative at a lower one.
    """

    inequalities: Vector
    equalities: Vector
    linear_inequalities: Vector
    linear_equalities: Vector
    bounds: Vector
    known: Vector = field(default_factory=_empty)  # of the rows of `Space.known`, where they are estimated


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a refiner ended, or stands now. `x` is a point that was evaluated."""

    x: Vector
    origin: str
    converged: bool
    reason: str
    multipliers: Multipliers | None = None
    kkt_residual: float | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """All that a strategy knows before the first outcome.

    The number of constraints is not among it: a simulation may reveal that only by running. Nor is the size
    of the responses, so a strategy must behave alike for an objective scaled by 1e9 or 1e-9.
    """

    space: Space
    budget: int  # simulations over all resumes, those told from the store included
    rng: np.random.Generator
    start: Vector | None = None  # the study evaluates it first, unasked
    workers: int = 1  # as expected at the start; the real number may change
    gradients: bool = False  # whether a request may ask for one
    constrained: bool = False  # whether outcomes carry inequalities or equalities
    least_squares: bool = False  # whether outcomes carry residuals
    known_optima: Sequence[Optimum] = ()  # from before a resume
    scales: Vector | None = None  # each axis's `Variable.scale`: how a wide box is told from a tight one
    objectives: int = 1
    # The cost of each cheaper fidelity in true evaluations, or None until `Outcome.cost` has measured it. `budget`
    # is in the same unit. Only a strategy that is given them here is told their outcomes.
    fidelities: Mapping[str, float | None] = field(default_factory=dict)
    # Iterates with Jacobians, of a descent on a stand-in. A gradient method near them takes their curvature.
    earlier_path: Sequence[Outcome] = ()
    hessians: bool = False  # whether a request may be for the in-solver method `HESSIAN`


class Strategy(ABC):
    """A search method. It is built as `Method(task, **options)`, with keyword-only, annotated options.

    Every request gets exactly one outcome, in any order. `tell` also takes outcomes that this strategy never
    asked for: the start design, the store's contents on a resume (before the first `ask`), and a partner's
    evaluations in a hybrid. The same point may be told twice, for instance once more with its gradient.
    """

    @abstractmethod
    def ask(self) -> Request | None:
        """Proposes what to evaluate next.

        Returns
        -------
        Request or None
            None while it must wait for an outcome. A global search never waits.
        """

    @abstractmethod
    def tell(self, outcome: Outcome) -> None:
        """Takes an outcome, failed ones too. Keep it cheap: costly work belongs in `ask`.

        Parameters
        ----------
        outcome : Outcome
            It may answer no request of this strategy.
        """

    @property
    def done(self) -> str | None:
        """Why it will ask for nothing more, or None while it may."""
        return None

    @property
    def lead(self) -> int:
        """How many requests it can make ahead of the workers, at little loss for the outcomes that it lacks."""
        return 0

    @property
    def optima(self) -> Sequence[Optimum]:
        """The distinct local optima so far, best first, with those of refiners that are still running."""
        return ()
