"""Simulations around one point, which show its noise, its slopes and whether it is smooth."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import Matrix, Vector
from ...problem.resolution import printed_resolution
from ...strategy.base import CONSTRAINTS, OBJECTIVE, Outcome
from ..base import Steps
from ..frame import Frame, length
from .differences import Differences
from .noise import EPSILON, PROBE, measure_noise

Evaluate: TypeAlias = Callable[[list[Vector]], Steps[Sequence[Outcome]]]

SIGNIFICANT = 4.0  # standard deviations; for a rounded output, a little over one unit of its last digit
# Lengths in the frame's units. Without noise, a central difference has its least error near EPSILON ** (1 / 3).
_DIFFERENCE, _REACH, _WIDEST = 1e-5, 1e-3, 0.05
# The multiples of a step that are tried in turn, while they fail or leave the space.
_FAR, _NEAR = (1.0, 0.9, 0.8, -1.0, -0.9, 0.7), (-0.25, -0.22, 0.25, 0.22, -0.19, 0.19)
_AROUND = 0.3, -0.3, 0.1, -0.1, 0.02  # further ones, where any distance will do
_SECOND = -1.0, -0.9, 0.5, 0.45, -0.8, 0.4  # for a line's second probe: opposite if it can be, else halfway
_PARABOLA = 0.2  # curvatures from a far and a near probe agree to this share; at a kink they differ fourfold
_ZOOM, _ZOOMS = 16.0, 4  # the last reach is 2e-7, about the shortest at which doubles show a curvature
_SLOPE_ERROR = 1e-6  # relative; forward differences and adjoints are about this good
_BESIDE = 0.2  # of the line that measures noise: where it starts
_NOISY_REACH = 30  # roots of the relative noise; a unit curvature then shows hundreds of times above it


class ProbesFailedError(Exception):
    """The simulation failed at every point that could have given a needed measurement."""


class LineCurvature(NamedTuple):
    """The second derivative along a line: close to the point, and the largest over the first reach."""

    value: float
    error: float
    wide: float


class Probes:
    """Lengths and slopes are in the frame's units. `jacobian` is along the box, with NaN rows if unknown."""

    def __init__(self, frame: Frame, evaluate: Evaluate, base: Outcome, jacobian: Matrix) -> None:
        self.frame, self._evaluate = frame.around(base.x), evaluate
        self.base, self.jacobian = base, jacobian
        self.solved: list[Outcome] = []
        self.noise: Vector = EPSILON * np.abs(base.values)  # of each response
        self.noise_measured = False
        self.slope_noise: Vector = np.zeros(len(base.values))
        self.reach, self._difference = _REACH, _DIFFERENCE

    @property
    def slopes(self) -> Matrix:
        return self.jacobian @ self.frame.basis

    def errors(self) -> Vector:
        """How far each response may be off, with the rounding of the design."""
        return np.asarray(self.noise + EPSILON * np.abs(self.jacobian) @ self.base.x)

    def slope_error(self, weights: Vector) -> float:
        """How far the slope of a weighted sum of the responses may be off."""
        errors = _SLOPE_ERROR * np.linalg.norm(self.slopes, axis=1) + self.slope_noise
        return float(np.abs(weights) @ errors)

    def evaluate(self, points: list[Vector]) -> Steps[Sequence[Outcome]]:
        outcomes = yield from self._evaluate(points)
        self.solved += [outcome for outcome in outcomes if not outcome.failed]
        return outcomes

    def at(self, step: Vector, multiples: Sequence[float] = _FAR) -> Steps[Outcome]:
        """The first of these multiples of the step that is allowed and does not fail."""
        frame, x = self.frame, self.base.x
        for multiple in multiples:
            if frame.reach(x, multiple * step) >= 1 - 1e-9:
                (outcome,) = yield from self.evaluate([frame.move(x, multiple * step)])
                if not outcome.failed and not np.array_equal(outcome.x, x):
                    return outcome
        raise ProbesFailedError

    def step_to(self, outcome: Outcome) -> Vector:
        return self.frame.between(self.base.x, outcome.x)

    def oblique(self, size: float) -> Vector:
        """An allowed step that moves every coordinate, away from any bound."""
        frame, x = self.frame, self.base.x
        step = frame.oblique()
        step = step * size / length(step)
        blocked = [frame.reach(x, move) < 1 for move in np.diag(step)]
        step = np.where(blocked, -step, step)
        return max(
            (frame.nearest(x, side * step) for side in (1, -1)), key=lambda v: round(length(v) / size, 6)
        )

    def measure_noise(self) -> Steps[None]:
        """Finds each response's noise, and widens later probes to suit it."""
        # Beside the point, since a kink through it would look like noise.
        beside = yield from self.at(self.oblique(_BESIDE * PROBE))
        noise = yield from measure_noise(self.frame, self.evaluate, _values, beside, PROBE)
        self.noise, self.noise_measured = np.maximum(self.noise, noise), True
        far = yield from self.at(self.oblique(_WIDEST), _FAR + _AROUND)
        changes = np.abs(far.values - self.base.values)
        # An inequality that is far from its limit has no say.
        ignored = np.zeros(len(changes), np.bool_)
        count, within = len(self.base.inequalities), (changes + SIGNIFICANT * self.noise)[CONSTRAINTS]
        ignored[CONSTRAINTS][:count] = -self.base.inequalities > within[:count]
        sizes = np.maximum(changes / length(self.step_to(far)), noise)
        used = ~ignored & (sizes > 0)
        share = float((self.noise[used] / sizes[used]).max(initial=0.0))
        self._difference = float(np.clip(np.cbrt(share), _DIFFERENCE, _WIDEST))
        self.reach = float(np.clip(_NOISY_REACH * np.sqrt(share), _REACH, _WIDEST))

    def allow_for_rounding(self) -> None:
        """Takes the objective's noise from its digits, where it was too coarse to change along the noise's line."""
        values = np.array([each.objective for each in (self.base, *self.solved)])
        unit = printed_resolution(values)[0]
        if np.ptp(values) and self.noise[OBJECTIVE] <= EPSILON * abs(values[0]) < unit:
            self.noise = self.noise.copy()
            self.noise[OBJECTIVE] = unit / np.sqrt(12)
            self.reach = self._difference = _WIDEST

    def difference(self, rows: Sequence[int]) -> Steps[None]:
        """Replaces these rows of the Jacobian with central differences."""
        differences = Differences(self.frame, self.evaluate, _values)
        slopes = yield from differences.central_at(self.base, self._difference)
        if not differences.complete:
            raise ProbesFailedError
        self.jacobian = self.jacobian.copy()
        self.jacobian[rows] = slopes[rows] @ self.frame.inverse
        self.slope_noise[rows] = self.noise[rows] / self._difference

    def curvature(
        self, step: Vector, weights: Vector, expected: float | None = None
    ) -> Steps[LineCurvature | None]:
        """The curvature of a weighted sum of the responses along a step. None at a kink or a wrong slope.

        Two probes must lie on one parabola with the known slope, if need be closer in. One is enough if it
        shows no more than the `expected` curvature.
        """
        wide = 0.0
        for zoom in range(_ZOOMS):
            far, _ = first = self._parabola((yield from self.at(step)), weights)
            if zoom == 0 and expected is not None and abs(far) <= expected + first[1]:
                return LineCurvature(*first, abs(far))
            near, error = self._parabola((yield from self.at(step, _NEAR)), weights)
            largest = max(abs(far), abs(near))
            wide = wide or largest
            # Closer in, errors may hide a kink, whose curvature would have grown by the zoom.
            bounded = zoom > 0 and largest + error <= 0.25 * _ZOOM * wide
            agree = abs(far - near) <= _PARABOLA * largest + error
            if agree and (zoom == 0 or bounded or error <= _PARABOLA * largest):
                return LineCurvature(*first, wide)
            if agree or zoom == _ZOOMS - 1:
                return LineCurvature(*first, wide) if bounded else None
            step = step / _ZOOM
        raise AssertionError("unreachable")

    def noisy_curvature(self, weights: Vector) -> Steps[LineCurvature | None]:
        """As `curvature`, where the slope is too uncertain to use and probes cannot come closer."""
        step, found = self.oblique(self.reach), []
        for size in (1.0, 0.25):
            ahead = yield from self.at(size * step)
            line = self.step_to(ahead)
            other = yield from self.at(line, _SECOND)
            t = float(self.step_to(other) @ line / (line @ line))
            rises = [weights @ (outcome.values - self.base.values) for outcome in (ahead, other)]
            factor = 2 / (t * (t - 1) * float(line @ line))
            error = SIGNIFICANT * float(np.abs(weights) @ self.errors())
            found.append((factor * float(rises[1] - t * rises[0]), 2 * abs(factor) * error))
        (far, error), (near, near_error) = found
        return None if abs(near) > 2 * abs(far) + near_error else LineCurvature(far, error, abs(far))

    def _parabola(self, outcome: Outcome, weights: Vector) -> tuple[float, float]:
        """The curvature of the parabola through the base, its slope and the outcome; and its error."""
        step = self.step_to(outcome)
        rest = weights @ (outcome.values - self.base.values - self.slopes @ step)
        error = SIGNIFICANT * np.abs(weights) @ self.errors() + self.slope_error(weights) * length(step)
        return float(2 * rest / (step @ step)), float(2 * error / (step @ step))


def _values(outcome: Outcome) -> Vector:
    return outcome.values
