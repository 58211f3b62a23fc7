"""The coordinator's side of the one-shot methods and their nested counterparts, which run inside the simulation."""

from dataclasses import replace
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from ..strategy.base import InSolverMethod, Outcome, Request, Task
from .base import Refiner, Steps, Stop
from .descent.base import TOLERANCE, Tolerance

BlockLength: TypeAlias = Annotated[int, Field(ge=1, le=1000)]


class InSolverRefiner(Refiner):
    """Asks for one block of iterations after another. See `globalopt.simulation.in_solver`."""

    def __init__(
        self,
        task: Task,
        *,
        tolerance: Tolerance = TOLERANCE,
        leg_iterations: BlockLength = 10,
        hessian: Literal["bfgs", "exact"] = "bfgs",
    ) -> None:
        """It ends when the decrease that is left is below `tolerance`, relative to the objective.

        The state is converged and the design stored after `leg_iterations`, or whenever it is converged anyway.
        """
        super().__init__(task)
        self._options: dict[str, object] = {
            "tolerance": tolerance,
            "leg_iterations": leg_iterations,
            "hessian": hessian,
        }

    def descend(self, start: Outcome) -> Steps[Stop]:
        for known in self.task.known_optima:
            if known.origin == self.name and known.converged:
                self.accept((yield from self.evaluate(known.x)))
                return Stop(known.reason, True)
        x, memory = start.x, None
        while True:
            method = InSolverMethod(self.name, self._options, memory)
            (outcome,) = yield [Request(x, "refine", self.name, in_solver=method)]
            ending = outcome.ending
            assert ending is not None
            x, memory = ending.x, ending.memory
            method.memory = ending.memory = None  # requests and outcomes are kept for the whole study
            self.accept(replace(outcome, x=x), ending.multipliers, ending.kkt_residual)
            if ending.reason:
                return Stop(ending.reason, ending.converged)


class PFF(InSolverRefiner):
    name = "pff"


class PFP(InSolverRefiner):
    name = "pfp"


class CBIPS(InSolverRefiner):
    name = "cbips"


class CBIPM(InSolverRefiner):
    name = "cbipm"


class CBIPC(InSolverRefiner):
    name = "cbipc"


class OneShot(InSolverRefiner):
    name = "one-shot"

    def __init__(
        self,
        task: Task,
        *,
        tolerance: Tolerance = TOLERANCE,
        leg_iterations: BlockLength = 10,
        hessian: Literal["bfgs", "exact"] = "bfgs",
        curve: Literal["parabola", "restored", "line"] = "parabola",
        merit: Literal["corrected", "objective", "penalty"] = "corrected",
        deflection: bool = True,
    ) -> None:
        """The last three are the switches ICURV, ICOST and IFLEX of Laporte and Le Tallec (8.4 and 8.6)."""
        super().__init__(task, tolerance=tolerance, leg_iterations=leg_iterations, hessian=hessian)
        self._options |= {"curve": curve, "merit": merit, "deflection": deflection}
