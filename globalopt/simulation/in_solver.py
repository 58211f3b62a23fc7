"""Methods that run inside the simulation, on one worker, because they need more of it than responses.

An in-solver method runs in blocks of iterations. A block is one job, from one solved design to another, which is stored
and counted as one simulation. It hands on a memory with which any worker can run the next block.
"""

from abc import abstractmethod
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..arrays import Vector
from ..problem.variable import Design
from ..results.evaluation import Evaluation
from ..strategy.base import Ending, InSolverMethod, Request
from .base import Simulation, Solution

if TYPE_CHECKING:  # every simulation's process imports this module as it starts
    from ..results.ledger import Ledger
    from ..results.scoring import Scoring


@dataclass(frozen=True, eq=False)
class IterationBlock:
    """What a worker needs to go on from the solved design at `point`."""

    method: InSolverMethod
    point: Vector
    scoring: "Scoring"

    @property
    def routine(self) -> InSolverMethod:
        """The released name of `method`."""
        return self.method


class InSolverSimulation(Simulation):
    """A simulation that can run the methods in `methods.IN_SOLVER`."""

    runs_in_solver = True

    @abstractmethod
    def follow(self, block: IterationBlock, design: Design, state: Any) -> tuple[Solution | None, Ending]:
        """Runs a block of an in-solver method's iterations.

        Parameters
        ----------
        block : IterationBlock
        design : mapping
            The solved design to start from.
        state : object
            Its solution's `state`, or None if that was lost.

        Returns
        -------
        solution : Solution or None
            None if the block did not move.
        ending : Ending
        """


Leg, RoutineSimulation = IterationBlock, InSolverSimulation  # released names


def runs_in_solver(simulation: Simulation) -> bool:
    return isinstance(simulation, InSolverSimulation) and simulation.runs_in_solver


def plan_block(
    request: Request, asked: Evaluation | None, ledger: "Ledger"
) -> tuple[Evaluation, IterationBlock]:
    """Where a block starts: where it was asked for, unless the method on its own has come farther in an earlier run."""
    method, scoring = request.in_solver, ledger.scoring
    assert method and asked and scoring, "a block is only asked for at a solved design"
    start = asked
    if method.memory is None and request.origin == method.name:
        own = (each for each in reversed(ledger.evaluations) if each.origin == method.name)
        start = next((each for each in own if not each.failed), asked)
    if (window := method.window) is None:
        return start, IterationBlock(method, start.point, scoring)
    start, scoring = start if window.holds(start.point) else asked, copy(scoring)
    scoring.encoding = window.encoding
    return start, IterationBlock(method, window.inward(start.point), scoring)
