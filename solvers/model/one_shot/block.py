"""One block of a reduced-space SQP method: some iterations, and then the state is converged."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from globalopt.plugin import Matrix, SimulationError, Vector
from globalopt.plugin.methods import (
    STALL_SLACK,
    Curvature,
    Ending,
    IterationBlock,
    Point,
    Stop,
    StoppingTest,
    convergence,
    kkt,
    merit,
)

from ...numerics.sparse import factorizations
from ..state import StateModel
from .direction import DirectionProblem, convex
from .line_search import SWITCHES, Candidate, LineSearch
from .paths import NESTED
from .system import Iterate, Place, Reuse
from .verdict import judge

logger = logging.getLogger(__name__)

_SAME_POINT = 1e-12  # a point is rounded by less between two blocks
_FIRST_RADIUS = 0.1  # of the box; half of a refiner's, because the state must follow in one Newton step
# The next radius, in whole steps, cut steps and radii. It too grows more slowly than a refiner's.
_GROWTH, _AFTER_CUT, _LEAST_SHRINK = 3, 2, 0.2
# The largest correction of a trial's state. Long steps save iterations, so the first is only what Newton's method
# needs to halve its error. The line search gets stricter with each state that would not converge.
_CONTRACTIONS = (0.5, 0.1, 0.02, 0.004)
_TRAIL = 10  # iterates that a retreat tries: a whole block of the default length
_RETREAT = 4  # divides the distance to the failure for the next radius, so that several steps lie before it
_SETTLED = Stop("the decrease that the model predicts is negligible")  # calls for the test of convergence


@dataclass(eq=False)
class Memory:
    """What goes from block to block. It is small: the state travels as any solution's does."""

    curvature: Curvature
    stopping: StoppingTest
    last: Point | None = None
    path: list[Vector] = field(default_factory=list)
    multipliers: Vector = field(default_factory=lambda: np.zeros(0))
    penalties: Vector = field(default_factory=lambda: np.zeros(0))
    radius: float = _FIRST_RADIUS
    first_objective: float = 0.0
    restarted: bool = False  # whether the curvature was dropped, with no step since
    refusal: str | None = None  # why the last line search met a design with no usable state
    retreats: int = 0
    iterations: int = 0
    factorizations: int = 0


def follow(
    model: StateModel, names: Sequence[str], block: IterationBlock, vector: Vector, state: Vector | None
) -> tuple[tuple[Vector, Vector] | None, Ending]:
    """The design and state where it ends, unless it has not moved."""
    before = factorizations()
    place = Place(model, names, block.scoring, block.point, vector)
    run = _Run(block, place, place.solve(None) if state is None else state)
    try:
        stop = run.advance()
    except SimulationError as error:
        reason = f"it ended at the last converged design, because {str(error).rstrip('.')}"
        stop = None if run.retreat() else Stop(reason)
    end, state = run.solved
    memory = run.memory
    memory.factorizations += factorizations() - before
    ending = Ending(end.x, memory=memory)
    if stop is not None:
        work = f"{memory.iterations} iterations and {memory.factorizations} factorizations"
        ending = Ending(end.x, f"{stop.reason}, after {work}", stop.converged)
    if run.verdict is not None:
        ending.multipliers, ending.kkt_residual = run.verdict.multipliers, run.verdict.kkt_residual
    elif memory.last is not None and np.array_equal(memory.last.x, end.x):
        space, outcome = block.scoring.encoding.space, end.outcome(state)
        scales, steepest = np.ones(len(end.x)), memory.stopping.first_slope
        found = kkt.estimate(space, outcome, memory.last.jacobian, scales, steepest)
        ending.multipliers, ending.kkt_residual = found
    return (None if np.array_equal(end.x, block.point) else (end.vector, state)), ending


class _Run:
    def __init__(self, block: IterationBlock, place: Place, state: Vector) -> None:
        self._method, self._options = block.method.name, block.method.options
        self._space = block.scoring.encoding.space
        stopping = StoppingTest(self._options["tolerance"])
        self.memory: Memory = block.method.memory or Memory(Curvature(len(place.x)), stopping)
        self.solved = self._current = (place, state)
        self._trail: list[tuple[Place, Vector]] = []  # the iterates since `solved`
        self.verdict: convergence.Verdict | None = None

    def advance(self) -> Stop | None:
        """Why the method is over, or None if it has another block to go."""
        steps = 1 if self._method in NESTED else self._options["leg_iterations"]
        reuse = Reuse()
        while True:
            here = Iterate(*self._current, self._current is self.solved, reuse)
            found, reuse = self._iterate(here), Reuse()
            if isinstance(found, Candidate):
                self._current, reuse = (found.place, found.state), found.reuse
                if self._options["hessian"] == "exact":  # it takes many solves
                    reuse = reuse._replace(factors=None)
                self._trail.append(self._current)
                if (steps := steps - 1) == 0:
                    self._converge(here)
                    return None
            elif here.converged:
                return found
            else:
                self._converge(here)  # no verdict stands on a state that is not converged

    def retreat(self) -> bool:
        """After a failure, goes back to the latest iterate that can be converged. True if it is worth going on."""
        memory, failed = self.memory, self._current[0]
        for place, state in reversed(self._trail[:-1][-_TRAIL:]):
            with suppress(SimulationError):
                self.solved = (place, place.solve(state))
                break
        memory.radius = float(np.abs(failed.x - self.solved[0].x).max()) / _RETREAT
        memory.curvature, memory.last = Curvature(len(failed.x)), None
        memory.retreats += 1
        return memory.radius > 0 and memory.retreats < len(_CONTRACTIONS)

    def _iterate(self, here: Iterate) -> Candidate | Stop:
        memory = self.memory
        self._remember(here.point)
        found = self._step(here)
        if found is None and here.converged and not memory.restarted:
            memory.curvature, memory.restarted = Curvature(len(here.place.x)), True
            memory.radius = max(memory.radius, _FIRST_RADIUS)
            found = self._step(here)
        if isinstance(found, Candidate) or not here.converged:
            return found or _SETTLED
        return self._judge(here, memory.refusal if found is None else None)

    def _judge(self, here: Iterate, refusal: str | None) -> Candidate | Stop:
        """The verdict, or a better design that was found on the way to it."""
        memory = self.memory
        verdict, better = judge(here, self._hessian(here), memory.path, memory.stopping.precision)
        if refusal and not verdict.stop.converged:
            return Stop(f"it can go no farther, because {refusal.rstrip('.')}")
        if better and memory.stopping.tighten_after(verdict):
            self._moved(here, better)
            return better
        self.verdict = verdict
        return verdict.stop

    def _step(self, here: Iterate) -> Candidate | Stop | None:
        memory, point = self.memory, here.point
        model = DirectionProblem(
            self._space, point, self._hessian(here), memory.radius
        ).with_known_curvature()
        if (direction := model.direction(point.constraints)) is None:
            return None
        penalties = self._penalties(model, *direction)
        predicted = model.predicted_decrease(direction.step, penalties)
        unhindered = np.abs(direction.step).max() < 0.99 * memory.radius
        switches = {name: self._options[name] for name in SWITCHES if name in self._options}
        limits = _CONTRACTIONS[memory.retreats], memory.stopping.tolerance
        search = LineSearch(self._method, here, model, penalties, *limits, **switches)
        if unhindered and point.accepts(point.outcome) and self._is_negligible(predicted):
            # The state must still be converged, and that costs no more at the end of this step.
            if not here.converged and (last := search.run(direction.step, tries=1)):
                self._moved(here, last)
                self._current = (last.place, last.state)
                self._trail.append(self._current)
            return _SETTLED
        if trial := search.run(direction.step):
            memory.refusal = search.refusal
            self._moved(here, trial)
            return trial
        memory.refusal = search.refusal or memory.refusal
        # What is left may be lost in the responses' rounding.
        near = unhindered and point.outcome.feasible and self._is_negligible(predicted, STALL_SLACK)
        return _SETTLED if near else None

    def _remember(self, point: Point) -> None:
        memory = self.memory
        if not memory.iterations:
            memory.multipliers = memory.penalties = np.zeros(len(point.constraints))
            memory.first_objective = point.outcome.objective
            memory.stopping.first_slope = float(np.linalg.norm(point.gradient))
        elif memory.last is not None and abs(point.x - memory.last.x).max() > _SAME_POINT:
            memory.curvature.add(point.x - memory.last.x, memory.last, point)
        memory.last = point
        memory.path.append(point.x)

    def _hessian(self, here: Iterate) -> Matrix:
        memory = self.memory
        weights = np.r_[1.0, memory.multipliers]
        fallback = (float(np.linalg.norm(here.point.gradient)) or 1.0) / _FIRST_RADIUS
        if self._options["hessian"] == "exact" and not memory.restarted:
            return convex(here.hessian(weights), fallback)
        return memory.curvature.hessian(weights, fallback)

    def _penalties(self, model: DirectionProblem, step: Vector, multipliers: Vector) -> Vector:
        """Powell's rule, raised further if a step towards feasibility would not count as a gain."""
        memory = self.memory
        penalties = merit.updated_penalties(memory.penalties, multipliers)
        cost = float(model.point.gradient @ step)
        removed = model.predicted_decrease(step, np.ones_like(penalties)) + cost
        if model.predicted_decrease(step, penalties) <= 0 < removed:
            penalties = penalties + 2 * max(cost, 0.0) / removed
        memory.multipliers, memory.penalties = multipliers, penalties
        return penalties

    def _is_negligible(self, decrease: float, slack: float = 1.0) -> bool:
        memory = self.memory
        assert memory.last is not None
        objective = memory.last.outcome.objective
        least = memory.stopping.negligible(objective, abs(memory.first_objective - objective))
        return bool(decrease <= slack * max(least, 1e-15 * abs(objective)))

    def _moved(self, here: Iterate, trial: Candidate) -> None:
        memory = self.memory
        length = float(np.abs(trial.place.x - here.place.x).max())
        grown = max(memory.radius, _GROWTH * length)
        memory.radius = min(
            1.0, grown if trial.share == 1 else max(_AFTER_CUT * length, _LEAST_SHRINK * memory.radius)
        )
        memory.iterations, memory.restarted = memory.iterations + 1, False
        logger.debug(
            "%s %d: objective %.6g, violation %.1e, step %.1e (%.2g of the whole)",
            *(self._method, memory.iterations, trial.outcome.objective, trial.outcome.violation),
            *(length, trial.share),
        )

    def _converge(self, last: Iterate) -> None:
        """With the last factors while they work, and then by the model's own solver, which has the last word."""
        place, state = self._current
        if self._method not in NESTED:
            state = place.solve(last.chord(place, state)[0])
        self.solved = self._current = (place, state)
        self._trail.clear()
