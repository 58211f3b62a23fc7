"""The one definition of convergence, for every refiner and one-shot method.

A method's own test only says when to look. The verdict rests on what is measured at the final point, which has
converged if

1. it is feasible, and has a derivative for every response along every allowed move;
2. probes show that the Lagrangian is smooth there, with the slope that those derivatives give;
3. the decrease that is left along the active constraints, by the measured slope and curvature, is negligible,
   and no probe is better by more than that;
4. the outputs have enough digits to show a decrease of that size.

Every test compares a response with its own changes nearby, so the units of the responses do not matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from ..arrays import Matrix, Vector
from ..strategy.base import CONSTRAINTS, OBJECTIVE, Multipliers, Optimum, Outcome
from . import kkt, known
from .base import Steps, Stop
from .frame import Frame, length
from .probing.noise import EPSILON
from .probing.probes import SIGNIFICANT, Evaluate, LineCurvature, Probes, ProbesFailedError

CONVERGED = Stop("converged", True)
KINK = Stop("stalled at a kink or a step, or where the gradient is wrong")
SLOPE = Stop("stalled on a slope: a better design lies nearby")
RESOLUTION = Stop("output resolution reached: no probe gains more than rounding or noise")
FAILED = Stop("the differences failed: so did the simulations around the last design")
EDGE = Stop("it reached the edge of a region where simulations fail")  # stores hold these very words
INFEASIBLE = Stop("infeasible: no step from here lowers the constraint violation")
NO_ROOM = Stop("the linear constraints leave no room to move")
NO_STEP = Stop("no step gains any more")
UNTESTED = Stop(f"{NO_STEP.reason}, but convergence was not tested")
UNEXPLAINED = Stop(f"{NO_STEP.reason}, but the outputs are too coarse to tell why")

# The decrease that may be left, relative to the objective. Methods aim a thousand times lower by default.
PRECISION = 1e-7
_NEARBY = 0.1  # how far a decrease is looked for, in the frame's units
# An objective near zero counts as these shares of its change over a unit: along the step, and along any.
_ZERO_ALONG, _ZERO_ACROSS = 1e-3, 1e-6
# An axis is soft if its slope would remove the objective over such a distance. At a true zero that is about 1e-8.
_SOFT = (1e-5, 1e3)
_STIFFER = 30.0  # a direction this much more curved than an oblique one is tested for a kink of its own
_STREAK = 12  # failures in a row; along their boundary about half of the simulations fail
_RELIABLE = 0.05  # the relative error of slopes, and of their balance, up to which multipliers are given
_SHORTEST = 0.01  # of the probes' reach: over less, errors in a curvature are ten thousand times larger
_UNEXPLORED = 1e-3  # of an oblique step; a smaller part outside the iterates' span may be their rounding
_TRIALS, _SHRINK = 4, 4  # along one direction; they span nearly from `_NEARBY` down to the probes' reach
_RETRIES = 1.0, 0.97, 0.94  # multiples of a step that fails: other designs, with almost the same decrease
_CORRECTIONS = 2  # back onto the constraints; each costs a simulation
_PENALTY_FACTOR = 2  # of the multipliers, so that no gain comes from breaking a constraint


@dataclass(frozen=True, eq=False)
class Verdict:
    """Multipliers and a residual come only where the evidence supports them."""

    stop: Stop
    multipliers: Multipliers | None = None
    kkt_residual: float | None = None
    better: Outcome | None = None  # a point to go on from
    negligible: float = 0.0  # a decrease too small to matter here


def judge(
    frame: Frame,
    evaluate: Evaluate,
    outcome: Outcome,
    jacobian: Matrix | None = None,
    *,
    differenced: bool = False,
    hessian: Matrix | None = None,
    path: Sequence[Vector] = (),
    precision: float = PRECISION,
) -> Steps[Verdict]:
    """Whether a method has converged at `outcome`, and if not, why.

    Parameters
    ----------
    frame, evaluate
        The allowed moves, and what simulates a list of points.
    jacobian, differenced
        The derivatives at `outcome` along the box, and whether differences gave any. Missing rows are measured.
    hessian, path
        The method's model of the Lagrangian in the frame, and its iterates. They only suggest where to probe.
    precision
        The relative decrease that may be left, where the user asks for less than `PRECISION`.
    """
    if not outcome.feasible:
        return Verdict(INFEASIBLE)
    if jacobian is None:
        jacobian = np.full((len(outcome.values), len(outcome.x)), np.nan)
    full = known.extended(frame.space, outcome)
    jacobian = jacobian if full is outcome else known.extended_rows(full, jacobian)
    probes = Probes(frame, known.extending(frame.space, evaluate), full, jacobian)
    try:
        verdict = yield from _Examination(probes, differenced, hessian, path, precision).run()
    except ProbesFailedError:
        return Verdict(FAILED)
    if full is outcome:
        return verdict
    found, better = verdict.multipliers, verdict.better
    return replace(
        verdict, multipliers=found and known.own_multipliers(full, found), better=better and known.own(better)
    )


def unless_failing(stop: Stop, outcomes: Sequence[Outcome]) -> Stop:
    """A boundary of failures, or a lack of feasible designs, can only be told while some simulations succeed."""
    latest = outcomes[-_STREAK:]
    failing = len(latest) == _STREAK and all(each.failed for each in latest)
    return FAILED if failing and stop in (EDGE, INFEASIBLE) else stop


def is_stalled(stop: Stop) -> bool:
    """Whether a method that needs no derivatives may get farther."""
    return stop.reason.startswith((KINK.reason, SLOPE.reason))


def is_settled(optimum: Optimum) -> bool:
    """Whether another refiner would only find the same design again."""
    return optimum.converged or optimum.reason.startswith((RESOLUTION.reason, EDGE.reason, NO_STEP.reason))


def _looks_rounded(value: float) -> bool:
    return float(f"{value:.12g}") == value


def _looks_printed(value: float) -> bool:
    """Rounded, but to more digits than a constant objective or the level of a plateau usually has."""
    return _looks_rounded(value) and float(f"{value:.3g}") != value


class _Examination:
    def __init__(
        self,
        probes: Probes,
        differenced: bool,
        hessian: Matrix | None,
        path: Sequence[Vector],
        precision: float,
    ) -> None:
        self._probes, self._frame, self._base = probes, probes.frame, probes.base
        self._hessian, self._path, self._precision = hessian, path, max(precision, PRECISION)
        self._missing = np.flatnonzero(~np.isfinite(probes.jacobian).all(axis=1)).tolist()
        self._differenced = list(range(len(self._base.values))) if differenced else self._missing
        self._is_zero = True  # whether a small objective may count as zero
        self._stiffness = 0.0  # the curvature along an oblique line

    def run(self) -> Steps[Verdict]:
        probes = self._probes
        if self._missing:
            if _looks_rounded(self._base.objective):
                yield from probes.measure_noise()
            yield from probes.difference(self._missing)
        # Noise is dear to measure, so that waits for a sign of it: a repeated value, or a misfit.
        if self._repeats():
            yield from self._finds_noise()
        measured, stop = yield from self._look()
        if (stop is KINK or self._repeats()) and (yield from self._finds_noise()):
            measured, stop = yield from self._look()
        negligible = max(self._negligible(), self._noise)
        best = max(probes.solved, key=self._gain)
        if self._gain(best) > negligible:
            return Verdict(KINK if measured is None else SLOPE, better=best, negligible=negligible)
        if measured is not None and self._is_coarse():
            # Wide differences smooth over a kink, which then shows only as a decrease that does not come.
            stop = RESOLUTION if stop.converged else UNEXPLAINED
        elif stop.converged and not self._varies() and _looks_printed(self._base.objective):
            stop = RESOLUTION
        if not (stop.converged or (stop is RESOLUTION and self._supports_multipliers())):
            return Verdict(stop, negligible=negligible)
        return Verdict(stop, *self._fit(self._stiffness), negligible=negligible)

    def _look(self) -> Steps[tuple[LineCurvature | None, Stop]]:
        measured = yield from self._survey()
        return measured, KINK if measured is None else (yield from self._decrease_left(measured))

    def _repeats(self) -> bool:
        return any(each.objective == self._base.objective for each in self._probes.solved)

    def _finds_noise(self) -> Steps[bool]:
        """Measures the noise, once. If there is any, takes differences that suit it."""
        probes, before = self._probes, self._probes.noise
        if not probes.noise_measured:
            yield from probes.measure_noise()
        probes.allow_for_rounding()
        found = bool((probes.noise > before).any())
        if found and self._differenced:
            yield from probes.difference(self._differenced)
        return found

    def _survey(self) -> Steps[LineCurvature | None]:
        """Finds the multipliers, and the Lagrangian's curvature along a line that moves every variable."""
        probes = self._probes
        self._multipliers, _ = self._fit(0.0)
        self._weights = np.concatenate([[1.0], self._multipliers.inequalities, self._multipliers.equalities])
        if probes.noise_measured and (probes.noise > EPSILON * np.abs(self._base.values)).any():
            measured = yield from probes.noisy_curvature(self._weights)
            self._stiffness = measured.wide if measured else 0.0
            if self._is_coarse():
                return measured
        measured = yield from probes.curvature(probes.oblique(probes.reach), self._weights)
        self._stiffness = measured.wide if measured else 0.0
        return measured

    def _fit(self, steepest: float) -> tuple[Multipliers, float]:
        space = self._frame.space
        found, residual = kkt.estimate(space, self._base, self._probes.jacobian, self._frame.scales, steepest)
        if self._differenced:  # nothing is known across the linear equalities
            found = replace(found, linear_equalities=np.full(len(space.b_eq), np.nan))
        return found, residual

    @property
    def _noise(self) -> float:
        """The least change of the Lagrangian that the outputs can show."""
        return SIGNIFICANT * float(np.abs(self._weights) @ self._probes.noise)

    def _is_coarse(self) -> bool:
        return self._noise > self._negligible(self._stiffness) and self._varies()

    def _varies(self) -> bool:
        return any(each.objective != self._base.objective for each in self._probes.solved)

    def _negligible(self, curvature: float = 0.0) -> float:
        """A decrease that does not matter, along a step with this curvature."""
        probes = self._probes
        slope = length(probes.slopes[OBJECTIVE])
        change = slope + max(self._stiffness, curvature) / 2
        least = _ZERO_ALONG * (slope + max(curvature, 0.0) / 2) + _ZERO_ACROSS * change
        # A constant added to the objective must not loosen the test, nor a minimum of zero make it endless.
        size = float(np.clip(abs(self._base.objective), least * self._is_zero, max(change, least)))
        design_rounding = SIGNIFICANT * np.abs(self._weights) @ (probes.errors() - probes.noise)
        return self._precision * size + float(design_rounding)

    def _gain(self, outcome: Outcome) -> float:
        """The decrease, less a penalty for breaking the constraints by more than the base does."""
        misses = [
            np.append(np.maximum(o.inequalities, 0), np.abs(o.equalities)) for o in (outcome, self._base)
        ]
        worse, multipliers = np.maximum(misses[0] - misses[1], 0.0), np.abs(self._weights[CONSTRAINTS])
        if not outcome.feasible and worse[multipliers == 0].any():
            return -np.inf
        return self._base.objective - outcome.objective - _PENALTY_FACTOR * float(multipliers @ worse)

    def _active(self) -> tuple[Matrix, Vector, float]:
        """Unit normals of the limits that bind, the distances to them, and the decrease from closing those."""
        space, base, found = self._frame.space, self._base, self._multipliers
        sides = np.sign(found.bounds)
        rows = np.vstack([self._probes.jacobian[CONSTRAINTS], space.a_ub, np.diag(sides)]) @ self._frame.basis
        to_bounds = np.where(sides > 0, 1 - base.x, base.x)
        slacks = np.concatenate(
            [-base.inequalities, 0 * base.equalities, space.b_ub - space.a_ub @ base.x, to_bounds]
        ).clip(min=0.0)
        multipliers = np.abs(
            np.concatenate([self._weights[CONSTRAINTS], found.linear_inequalities, found.bounds])
        )
        lengths, binds = np.linalg.norm(rows, axis=1), multipliers > 0
        binds[len(base.inequalities) : len(base.values) - 1] = True
        binds &= lengths > 0
        return rows[binds] / lengths[binds, None], slacks[binds] / lengths[binds], float(multipliers @ slacks)

    def _decrease_left(self, oblique: LineCurvature) -> Steps[Stop]:
        """Looks for a decrease toward the limits that bind, and along them."""
        probes = self._probes
        normals, distances, unused = self._active()
        if unused > max(self._negligible(), self._noise):
            closer = yield from self._try(
                np.asarray(np.linalg.lstsq(normals, distances, rcond=1e-7)[0], float)
            )
            if closer is None or self._gain(closer) > max(self._negligible(), self._noise):
                return SLOPE if closer else FAILED
        along = null_space(normals, rcond=1e-7) if len(normals) else np.eye(self._frame.dimension)
        gradient = along @ (along.T @ probes.slopes[OBJECTIVE])
        for direction in self._directions(along, gradient):
            step = self._allowed(direction)
            if length(step) < _SHORTEST * probes.reach:
                continue
            expected = np.inf if self._is_coarse() else _STIFFER * abs(oblique.value)
            measured = yield from probes.curvature(step, self._weights, expected)
            if measured is None:
                return KINK
            direction = step / length(step)
            slope = max(-float(probes.slopes[OBJECTIVE] @ direction) - probes.slope_error(self._weights), 0.0)
            if not (stop := (yield from self._follow(direction, slope, measured))).converged:
                return stop
        return (yield from self._follow_soft_axes(along, gradient))

    def _follow_soft_axes(self, along: Matrix, gradient: Vector) -> Steps[Stop]:
        """An objective may count as zero only beside its change along stiff axes, and still fall along the others."""
        size, slopes = abs(self._base.objective), np.abs(gradient)
        if _ZERO_ACROSS * self._stiffness / 2 <= size:
            return CONVERGED
        least = max(self._precision * size, self._noise)
        for axis in np.flatnonzero((_SOFT[0] * slopes < size) & (size < _SOFT[1] * slopes)):
            direction = -np.sign(gradient[axis]) * along @ along[axis]
            t = min(size / slopes[axis], _NEARBY)
            for _ in range(2):
                if slopes[axis] * t / 2 <= least or not (trial := (yield from self._try(t * direction))):
                    break
                if (gain := self._gain(trial)) > least:
                    self._is_zero = False
                    return SLOPE
                t = slopes[axis] * t * t / (2 * (slopes[axis] * t - gain))  # the least of a parabola
        return CONVERGED

    def _directions(self, along: Matrix, gradient: Vector) -> list[Vector]:
        """Downhill by the gradient and by the method's model, then where the iterates never went."""
        frame, directions = self._frame, []
        if (length(gradient) - self._probes.slope_error(self._weights)) * _NEARBY > self._negligible():
            directions.append(-gradient)
            if self._hessian is not None and along.shape[1] > 1:
                reduced = along.T @ self._hessian @ along
                directions.append(-along @ np.linalg.lstsq(reduced, along.T @ gradient, rcond=1e-15)[0])
        # Symmetry can hold every iterate on a ridge, and lead to a saddle.
        moves = np.array([frame.between(self._base.x, x) for x in self._path]).reshape(-1, frame.dimension)
        unexplored = null_space(moves, rcond=1e-5) if moves.any() else np.eye(frame.dimension)
        sideways = along @ (along.T @ (unexplored @ (unexplored.T @ frame.oblique(2))))
        if length(sideways) > _UNEXPLORED * length(frame.oblique(2)):
            directions.append(max((sideways, -sideways), key=lambda side: length(self._allowed(side))))
        return [direction for direction in directions if direction.any()]

    def _allowed(self, direction: Vector) -> Vector:
        return self._frame.nearest(self._base.x, direction * self._probes.reach / length(direction))

    def _follow(self, direction: Vector, slope: float, measured: LineCurvature) -> Steps[Stop]:
        """Simulates the decrease that a parabola predicts, unless it is negligible."""
        negligible = max(self._negligible(measured.value), self._noise)
        # What might be an error in the curvature makes no saddle, nor does it hide a slope.
        curvature = np.sign(measured.value) * max(abs(measured.value) - measured.error, 0.0)
        t = min(slope / curvature, _NEARBY) if curvature > 0 else _NEARBY
        stop = CONVERGED
        for _ in range(_TRIALS):
            if slope * t - curvature * t * t / 2 <= negligible:
                return stop
            trial = yield from self._try(t * direction)
            if trial is None:
                stop = FAILED
            elif self._gain(trial) > 0.5 * negligible:
                return SLOPE if self._gain(trial) > negligible else CONVERGED
            elif t > self._probes.reach:  # the curvature grows farther out
                stop, curvature = CONVERGED, max(curvature, 2 * (slope * t - self._gain(trial)) / t**2)
                if np.isfinite(curvature) and slope**2 / 2 <= negligible * curvature:
                    return stop
                curvature = measured.value
            else:
                stop = KINK
            t /= _SHRINK
        return KINK if stop.converged else stop

    def _try(self, step: Vector) -> Steps[Outcome | None]:
        """The outcome of a step, brought back to the constraints that it breaks. None if it fails."""
        probes, frame, x = self._probes, self._frame, self._base.x
        step = frame.nearest(x, step)
        try:
            trial = yield from probes.at(step, _RETRIES)
        except ProbesFailedError:
            return None
        for _ in range(_CORRECTIONS):
            values, normals = trial.constraints, probes.slopes[CONSTRAINTS]
            equalities = np.arange(len(values)) >= len(trial.inequalities)
            held = (values > 0) | (self._weights[CONSTRAINTS] != 0) | equalities
            if not held.any() or self._gain(trial) > max(self._negligible(), self._noise):
                break
            room = -values - 2 * probes.errors()[CONSTRAINTS] * ~equalities
            limits = normals[held], np.where(self._weights[CONSTRAINTS] != 0, room, -np.inf)[held], room[held]
            limits[1][equalities[held]] = room[equalities]
            back = frame.solve(trial.x, np.eye(len(step)), np.zeros(len(step)), limits, _NEARBY)
            if back is None or not back.x.any():
                break
            (corrected,) = yield from probes.evaluate([frame.move(trial.x, back.x)])
            if corrected.failed or self._gain(corrected) < self._gain(trial):
                break
            trial = corrected
        return trial

    def _supports_multipliers(self) -> bool:
        """Whether slopes from noisy outputs are good enough, and balance each other."""
        probes = self._probes
        if not (self._weights[CONSTRAINTS].any() or self._multipliers.bounds.any()):
            return self._fit(self._stiffness)[1] < _RELIABLE
        precise = probes.slope_error(self._weights) < _RELIABLE * length(probes.slopes[OBJECTIVE])
        return precise and self._fit(0.0)[1] < _RELIABLE
