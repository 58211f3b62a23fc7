"""Backtracking along a path of the design and the state together.

A trial state is not converged, so its own responses would mislead. One more solve with the iterate's factors gives the
correction that it still needs. The trial is judged by its responses after that, and is refused if the correction is
not well below the move itself: Newton's method could then no longer be trusted to bring the state back.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from globalopt.plugin import SimulationError, Vector
from globalopt.plugin.methods import WELL_FEASIBLE, Outcome, merit

from ...numerics.sparse import is_direct
from .direction import DirectionProblem
from .paths import CURVES, INTERIOR, NESTED, PATHS, REUSING, Path, coleman_conn
from .system import Iterate, Place, Reuse

SWITCHES = ("curve", "merit", "deflection")  # options of `one-shot`, and fields of `LineSearch`
ROUNDING = 1e-9  # a correction, as a share of the state, that need not contract
_TRIES = 25  # a try costs no simulation, and so many halvings leave 3e-8 of the step
_SHORTEST = 1e-13  # of the box, where a step still spans hundreds of doubles
_BACKTRACK = (
    0.1,
    0.5,
)  # safeguards of the parabola's minimum: each try at least halves the step, and none collapses it
_OVERCORRECTION = 0.2  # of an inequality's curvature, so that the corrected step ends inside, as in `fdipa`
# The relative error of a state's move and of the adjoints, after a step as long as the box.
_INEXACTNESS = 0.1
_CORRECTIONS = 2  # of a trial's state, at most, where they are kept


class Candidate(NamedTuple):
    place: Place
    state: Vector
    outcome: Outcome
    share: float
    reuse: Reuse = Reuse()


@dataclass(eq=False)
class LineSearch:
    method: str
    here: Iterate
    model: DirectionProblem
    penalties: Vector
    contraction: float  # the largest correction, as a share of the state's move
    tolerance: float  # the method's
    refusal: str | None = None  # why the last trial had no usable state
    curve: str | None = None  # in place of the method's own path
    merit: str = "corrected"
    deflection: bool = True

    def run(self, step: Vector, tries: int = _TRIES) -> Candidate | None:
        point = self.here.point
        step = self._aimed(point.constraints, step)
        predicted, share = self.model.predicted_decrease(step, self.penalties), 1.0
        path: Path | None = None
        for _ in range(tries):
            if not (predicted > 0 and share * np.abs(step).max() > _SHORTEST):
                break
            # A path is laid to the first place that has a mesh, since it may look at its own end.
            if path is None and self._is_valid(self.here.moved(share * step)):
                path, reach = self._path(self.here, share * step), share
            trial = self._try(path, share * step, share / reach, share) if path else None
            if trial is None:
                share /= 2
                continue
            rise = self._rise(trial.outcome)
            if merit.sufficient_decrease(rise, share, predicted):
                return trial
            if share == 1 and (corrected := self._second_order(step, trial.outcome, predicted)):
                return corrected
            best = merit.parabola_minimum(rise, 1.0, share * predicted) if rise < np.inf else 0.5
            share *= float(np.clip(best, *_BACKTRACK))
        return None

    @property
    def _reuses(self) -> bool:
        """Whether the next iteration gets the trial's correction and these factors. The others are as published."""
        return self._path in REUSING and self.merit == "corrected"

    @property
    def _path(self) -> Callable[[Iterate, Vector], Path]:
        return CURVES[self.curve] if self.curve else PATHS[self.method]

    def _aimed(self, constraints: Vector, step: Vector) -> Vector:
        deflects = self.method == INTERIOR and self.deflection
        return self.model.deflected(constraints, step, self.penalties) if deflects else step

    def _second_order(self, step: Vector, missed: Outcome, predicted: float) -> Candidate | None:
        """Tries the whole step once more, allowing for the curvature that the constraints have shown."""
        point = self.here.point
        if not point.violations(missed.constraints).any():
            return None
        excess = point.nonlinearity(missed, step)
        spare = _OVERCORRECTION * np.abs(excess) * ~point.is_equality * (self.method == INTERIOR)
        constraints = point.constraints + excess + spare
        found = self.model.direction(constraints)
        if found is None or np.linalg.norm(found.step - step) > np.linalg.norm(step):
            return None
        corrected = self._aimed(constraints, found.step)
        if not self._is_valid(self.here.moved(corrected)):
            return None
        trial = self._try(self._path(self.here, corrected), corrected, 1.0, 1.0)
        return (
            trial if trial and merit.sufficient_decrease(self._rise(trial.outcome), 1.0, predicted) else None
        )

    def _is_valid(self, place: Place) -> bool:
        try:
            place.check()
        except SimulationError as error:
            self.refusal = str(error)
            return False
        return True

    def _try(self, path: Path, step: Vector, along: float, share: float) -> Candidate | None:
        place = self.here.moved(step)
        try:
            place.check()
            if self._reuses and along == 1:
                path = coleman_conn(self.here, step)  # corrected, it ends where the parabola does
            state = path(place, along)
            corrected, reuse = (state, Reuse()) if self.method in NESTED else self._corrected(place, state)
            outcome = place.outcome(corrected)
            if self.merit != "corrected":
                rise = self._uncorrected(place, state) - self._uncorrected(
                    self.here.place, path(self.here.place, 0)
                )
                outcome = replace(outcome, objective=self.here.point.outcome.objective + rise)
            if not np.isfinite(outcome.values).all():
                raise SimulationError("the responses are not finite.")
        except SimulationError as error:
            self.refusal = str(error)
            return None
        if self._reuses:
            return Candidate(place, corrected, outcome, share, reuse if share == 1 else Reuse())
        return Candidate(place, state, outcome, share)

    def _uncorrected(self, place: Place, state: Vector) -> float:
        """The book's merit functions, which take the objective at the state as it is."""
        penalty = self.here.residual_cost(place, state) if self.merit == "penalty" else 0.0
        return place.outcome(state).objective + penalty

    def _corrected(self, place: Place, state: Vector) -> tuple[Vector, Reuse]:
        """Errors in the state and the gradients may be a share of the step, and that share shrinks with it."""
        here = self.here
        # Down to the root of the tolerance, since the decrease that an error costs goes with its square.
        share = _INEXACTNESS * max(float(np.abs(place.x - here.place.x).max()), self.tolerance**0.5)
        move = size = float(np.linalg.norm(state - here.state))
        rounding = ROUNDING * float(np.linalg.norm(state))
        for _ in range(_CORRECTIONS if self._reuses else 1):
            correction = here.correction(place, state)
            state, last, size = state + correction, size, float(np.linalg.norm(correction))
            if not size <= min(self.contraction * move, last) + rounding:
                raise SimulationError("the state diverges, and its Jacobian may be nearly singular.")
            if (error := size * size / last if size < last else size) <= share * move:
                break
        return state, Reuse(here.factors if is_direct(here.factors) else None, share, error, share * move)

    def _rise(self, outcome: Outcome) -> float:
        """Of the exact penalty function; infinite where the interior-point method would leave the interior."""
        point = self.here.point
        ceilings = np.maximum(point.outcome.inequalities, WELL_FEASIBLE)
        if self.method == INTERIOR and (outcome.inequalities > ceilings).any():
            return np.inf
        worsened = point.violations(outcome.constraints) - point.violations(point.constraints)
        return float(outcome.objective - point.outcome.objective + self.penalties @ worsened)
