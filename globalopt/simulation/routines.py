"""Methods that run inside the simulation, on one worker, because they need more of it than responses.

Such a routine goes in legs. A leg is one job, from one solved design to another, which is stored and counted as one
simulation. It hands on a memory with which any worker can take the next leg.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..arrays import Vector
from ..problem.variable import Design
from ..results.evaluation import Evaluation
from ..strategy.base import Ending, Request, Routine
from .base import Simulation, Solution

if TYPE_CHECKING:  # every simulation's process imports this module as it starts
    from ..results.ledger import Ledger
    from ..results.scoring import Scoring


@dataclass(frozen=True, eq=False)
class Leg:
    """What a worker needs to go on from the solved design at `point`."""

    routine: Routine
    point: Vector
    scoring: "Scoring"


class RoutineSimulation(Simulation):
    """A simulation that can run the methods in `methods.ROUTINES`."""

    runs_routines = True

    @abstractmethod
    def follow(self, leg: Leg, design: Design, state: Any) -> tuple[Solution | None, Ending]:
        """Runs a leg from `design`, whose `state` is None if lost. A leg that did not move has no solution."""


def runs_routines(simulation: Simulation) -> bool:
    return isinstance(simulation, RoutineSimulation) and simulation.runs_routines


def plan_leg(request: Request, asked: Evaluation | None, ledger: "Ledger") -> tuple[Evaluation, Leg]:
    """Where a leg starts: where it was asked for, unless the method on its own has come farther in an earlier run."""
    routine, scoring = request.routine, ledger.scoring
    assert routine and asked and scoring, "a routine is only asked for at a solved design"
    start = asked
    if routine.memory is None and request.origin == routine.name:
        own = (each for each in reversed(ledger.evaluations) if each.origin == routine.name)
        start = next((each for each in own if not each.failed), asked)
    return start, Leg(routine, start.point, scoring)
