"""For a method that runs inside a simulation: the problem as refiners see it, and their numerics."""

from typing import TYPE_CHECKING

from ..lazy import import_on_use

if TYPE_CHECKING:
    from ..problem.quadratic import solve_quadratic as solve_quadratic
    from ..problem.space import Space as Space
    from ..refine import convergence as convergence
    from ..refine import kkt as kkt
    from ..refine.base import Steps as Steps
    from ..refine.base import Stop as Stop
    from ..refine.descent import merit as merit
    from ..refine.descent.curvature import Curvature as Curvature
    from ..refine.descent.point import WELL_FEASIBLE as WELL_FEASIBLE
    from ..refine.descent.point import Point as Point
    from ..refine.frame import Frame as Frame
    from ..refine.stopping import STALL_SLACK as STALL_SLACK
    from ..refine.stopping import StoppingTest as StoppingTest
    from ..results.scoring import Scoring as Scoring
    from ..simulation.in_solver import InSolverSimulation as InSolverSimulation
    from ..simulation.in_solver import IterationBlock as IterationBlock
    from ..strategy.base import HESSIAN as HESSIAN
    from ..strategy.base import OBJECTIVE as OBJECTIVE
    from ..strategy.base import Ending as Ending
    from ..strategy.base import Outcome as Outcome

import_on_use(globals())
