"""Finite differences that keep to the space, step around failures and suit their steps to the noise."""

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Mask, Matrix, Vector
from ...strategy.base import Outcome
from .. import known
from ..base import Steps
from ..frame import Frame, length
from .noise import EPSILON, PROBE, measure_noise

_FIRST_STEP = 1e-5  # about the cube root of the rounding error, which is best for central differences
_CENTRAL = 10.0  # a central step, in forward steps: its second difference is 400 times the noise
_WIDEST = 0.1  # of the box
_NARROWEST = 1e-13  # of the box, where a step still spans hundreds of doubles
_MULTIPLES = 1.0, -1.0, 0.5, -0.5, 0.1, -0.1  # of a step, tried in turn while they fail or leave the space
# Of the first steps' calibration. Each round costs a Jacobian, and a step that is off threefold loses little.
_ROUNDS, _WORTH_CHANGING = 4, 3
_SHARP = 100  # a slope that would double within a hundredth of the frame's unit is more likely noise
_NOISY = 1e-9  # relative noise that leaves forward differences under five digits, so they turn central
_BURIED = 0.01  # noise of this share of a second difference may hide the curvature
_TOO_CURVED = 1e-2  # a second difference of this share of the response shows a step that is too long
_WIDEST_NOISY = 0.05  # in the frame's units, as for the probes of the test of convergence
_NOISE_LINE = 1e3  # central steps: the line for noise shortens with them, so that curvature does not hide it


class Differences:
    """Jacobians of `responses(outcome)` along a frame's coordinates.

    The first one is central, which measures the curvature along each coordinate. Later ones are forward,
    with the steps that balance that curvature against the noise, until more accuracy is needed.
    """

    def __init__(
        self,
        frame: Frame,
        evaluate_all: Callable[[list[Vector]], Steps[Sequence[Outcome]]],
        responses: Callable[[Outcome], Vector],
    ) -> None:
        self.frame, self._evaluate_all, self._responses = frame, evaluate_all, responses
        self.central = False
        self.complete = True  # whether the last Jacobian had a solved point on every line
        self.noise: Vector = np.zeros(1)  # of each response, beyond rounding
        self.curvatures: Matrix = np.zeros((0, 0))  # the size of each response's, along each coordinate
        self._slopes: Matrix = np.zeros((1, 1))
        self._steepest: Vector = np.zeros(1)
        self._flat: Mask = np.zeros(1, np.bool_)  # the responses that were seen not to change

    def jacobian(self, base: Outcome) -> Steps[Matrix]:
        if not self.curvatures.size:
            self.curvatures = np.zeros((len(self._responses(base)), self.frame.dimension))
            yield from self._calibrate(base)
            self._flat = np.asarray(~self._slopes.any(axis=1))
            return self._slopes
        yield from self._measure(base, self.steps(base, self.central), self.central)
        # A response that does not change at all may have too few digits for these steps.
        flat = ~self._slopes.any(axis=1) & ~self._flat
        if flat[: len(base.values)].any() and not self.central:
            self._flat |= flat
            yield from self._calibrate(base, suspect_noise=True)
        return self._slopes

    def central_at(self, base: Outcome, step: float) -> Steps[Matrix]:
        """One central Jacobian, with steps of a given length."""
        self.curvatures = np.zeros((len(self._responses(base)), self.frame.dimension))
        yield from self._measure(base, self._clipped(np.full(self.frame.dimension, step)), True)
        return self._slopes

    def sharpen(self, base: Outcome) -> Steps[bool]:
        """Measures the noise anew and turns to central differences. False if that changes little."""
        before, was_central = self.steps(base, True), self.central
        yield from self._measure_noise(base, min(PROBE, _NOISE_LINE * float(np.median(before))))
        self.central = True
        return not was_central or bool(np.abs(np.log(self.steps(base, True) / before)).max() > 1.0)

    def errors(self, base: Outcome) -> Vector:
        """How far each response may be off, through noise, its own rounding and that of the design."""
        rounding = np.abs(self._responses(base)) + np.abs(self._slopes @ self.frame.inverse) @ base.x
        return np.asarray(np.maximum(self.noise, EPSILON * rounding))

    def steps(self, base: Outcome, central: bool) -> Vector:
        """The steps with the least sum of the responses' relative errors."""
        varying = self._steepest > 0
        if not varying.any():
            return _WIDEST * np.minimum(self.frame.widths, 1.0)
        sizes = self._steepest[varying, None]
        # No response is trusted to stay straight over more than the frame's unit.
        curvatures = np.maximum(self.curvatures[varying] / sizes, 1.0).sum(axis=0)
        forward = 2 * np.sqrt((self.errors(base)[varying, None] / sizes).sum() / curvatures)
        return self._clipped(forward * (_CENTRAL if central else 1.0))

    def _clipped(self, steps: Vector) -> Vector:
        return np.clip(steps, _NARROWEST * self.frame.widths, _WIDEST * self.frame.widths)

    def _calibrate(self, base: Outcome, suspect_noise: bool = False) -> Steps[None]:
        """Takes central differences, again and again until their steps suit what they show."""
        steps = self._clipped(np.full(self.frame.dimension, _FIRST_STEP))
        yield from self._measure(base, steps, True)
        slopes = np.abs(self._slopes).max(axis=1)
        # Noise looks like a sharp curvature, and output of few digits like no slope.
        if suspect_noise or (self.curvatures.max(axis=1) > _SHARP * slopes).any() or not slopes.all():
            yield from self._measure_noise(base)
            self.central = bool((self.noise > _NOISY * (np.abs(self._responses(base)) + slopes)).any())
        for _ in range(_ROUNDS):
            if (better := self._better_steps(base, steps)) is None:
                return
            steps = better
            yield from self._measure(base, steps, True)

    def _better_steps(self, base: Outcome, used: Vector) -> Vector | None:
        sizes, wanted = np.abs(self._responses(base)), self.steps(base, True)
        second_order = self.curvatures * used**2
        if self.central and (self.noise > _BURIED * second_order.max(axis=1)).any():
            # The curvatures seen so far may be all noise, so the responses' own size has to stand in.
            wanted = self._clipped(np.maximum(wanted, self._noisy_step(sizes)))
            return wanted if wanted.max() > _WORTH_CHANGING * used.max() else None
        changes = np.abs(self._slopes * used).max(axis=1)
        too_long = (second_order > _TOO_CURVED * (sizes + changes)[:, None]).any(axis=0)
        return wanted if (too_long & (wanted < used / _WORTH_CHANGING)).any() else None

    def _noisy_step(self, sizes: Vector) -> float:
        noisy = self.noise > 0
        share = (self.noise[noisy] / np.maximum(sizes, self.noise)[noisy]).max()
        return min(_CENTRAL * float(np.sqrt(share)), _WIDEST_NOISY)

    def _measure_noise(self, base: Outcome, span: float = PROBE) -> Steps[None]:
        self.noise = yield from measure_noise(self.frame, self._evaluate_all, self._responses, base, span)

    def _measure(self, base: Outcome, steps: Vector, central: bool) -> Steps[None]:
        """Sets the slopes, and with a central stencil the curvatures."""
        lines = self.frame.around(base.x).spanning_steps(base.x, steps)
        found = yield from self._sample(base, [line for _, line in lines], central)
        self.complete, here = all(found), self._responses(base)
        moves, changes = np.zeros((len(lines), len(steps))), np.zeros((len(lines), len(here)))
        for row, ((axis, _), outcomes) in enumerate(zip(lines, found, strict=True)):
            if not outcomes:
                continue
            reached = [self.frame.between(base.x, outcome.x) / steps for outcome in outcomes]
            moves[row], changes[row] = reached[0], self._responses(outcomes[0]) - here
            if len(outcomes) == 2:
                t = reached[1] @ reached[0] / (reached[0] @ reached[0])
                quadratic = ((self._responses(outcomes[1]) - here) / t - changes[row]) / (t - 1)
                changes[row] -= quadratic
                if self.frame.space.known:  # the line may have been bent onto a known constraint
                    moves[row] -= (reached[1] / t - reached[0]) / (t - 1)
                visible = np.abs(quadratic) > 8 * EPSILON * np.abs(here)
                self.curvatures[:, axis] = (
                    visible * 2 * np.abs(quadratic) / (length(reached[0]) * steps[axis]) ** 2
                )
        self._slopes = (np.linalg.lstsq(moves, changes, rcond=1e-7)[0] / steps[:, None]).T
        self._slopes[known.rows(base)] = known.slopes(base) @ self.frame.basis
        if central:
            self._steepest = np.maximum(np.abs(self._slopes), self.curvatures * steps).max(axis=1)

    def _sample(self, base: Outcome, lines: list[Vector], central: bool) -> Steps[list[list[Outcome]]]:
        """One solved point on each line, or two if `central`; a failure is replaced by the next in turn."""
        spare, frame = [], self.frame.around(base.x)
        for line in lines:
            ahead, behind = (frame.reach(base.x, side * line) * (1 + 1e-9) for side in (1, -1))
            spare.append([t * line for t in _MULTIPLES if -behind <= t <= ahead])
        found: list[list[Outcome]] = [[] for _ in lines]
        while asked := [
            (i, steps.pop(0))
            for i, steps in enumerate(spare)
            for _ in range(min(1 + central - len(found[i]), len(steps)))
        ]:
            outcomes = yield from self._evaluate_all([self.frame.move(base.x, step) for _, step in asked])
            for (i, _), outcome in zip(asked, outcomes, strict=True):
                if not outcome.failed and not any(np.array_equal(outcome.x, o.x) for o in [base, *found[i]]):
                    found[i].append(outcome)
        return found
