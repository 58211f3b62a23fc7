"""Differences along the variables that matter, which are found by testing groups of them."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...arrays import Integers, Mask, Matrix, Vector
from ...problem.resolution import printed_resolution
from ...strategy.base import Outcome
from ..base import Refiner, Steps
from ..probing.noise import EPSILON
from . import tuning


class Slopes:
    """Measures the objective's gradient along the `active` variables, and activates others as they come to matter.

    On a smooth objective the steps are fine, so the changes along variables add up. One simulation then splits a
    group's change between its halves, as in sequential bifurcation (Bettonvil and Kleijnen, 1997): k variables among
    n are found in about k log2(n / k) simulations, and all of them in n. Otherwise the steps are `coarse`, one
    variable at a time, and corrected by curvatures from central differences.
    """

    def __init__(self, refiner: Refiner, active: Mask | None) -> None:
        self._refiner, self._rng = refiner, np.random.default_rng(0)  # fixed, so that a resume replays
        self._movable = refiner.task.space.continuous
        self.active: Mask = np.zeros_like(self._movable) if active is None else active.copy()
        self.curvatures: Vector = np.full(len(self._movable), np.nan)  # along each axis, where measured
        self._last, self._calls = (
            np.zeros(len(self._movable)),
            0,
        )  # the last gradient, and how many there were
        self.coarse, self.step = True, tuning.COARSE_STEP
        self._noise = self._noise_level = self.mean_curvature = 0.0

    @property
    def held(self) -> Integers:
        return np.flatnonzero(self._movable & ~self.active)

    @property
    def _room(self) -> int | None:
        """The probes that leave enough of the budget for a step. No limit once it is too late for that."""
        room = self._refiner.task.budget - len(self._refiner.evaluated) - tuning.STEP_COST
        return room if room >= 0 else None

    def calibrate(self, at: Outcome) -> Steps[None]:
        """Measures the noise, and whether the curvature along one line is the same over fine and coarse steps."""
        fine, coarse = tuning.FINE_STEP, tuning.COARSE_STEP / 2
        line = self._movable * self._inward(at.x, 2 * coarse)
        lengths = np.array([fine, 2 * fine, 3 * fine, coarse, 2 * coarse])
        changes = yield from changes_from(self._refiner, at, np.outer(lengths, line))
        near, far = np.append(0.0, changes[:3]), np.append(0.0, changes[3:])
        self._noise = float(np.nan_to_num(abs(np.diff(near, 3)[0]))) / math.sqrt(1 + 9 + 9 + 1)
        second, wide = np.diff(near, 2).mean(), np.diff(far, 2)[0] / coarse**2
        self.mean_curvature = float(np.nan_to_num(abs(wide))) / self._movable.sum()
        if abs(second) > tuning.SIGNIFICANT**2 * self._noise and wide:
            self.coarse = not 1 / tuning.AGREEMENT < second / fine**2 / wide < tuning.AGREEMENT
        if self.coarse:  # the fine second differences are then noise as well
            scatter = np.linalg.norm(np.diff(near, 2) - wide * fine**2) / math.sqrt(2 * (1 + 4 + 1))
            self._noise = max(self._noise, float(np.nan_to_num(scatter)))
        self._noise_level = abs(at.objective)

    def gradient(self, at: Outcome, activate: bool) -> Steps[Vector]:
        """NaN where it is not known. With `activate`, held variables are compared only with each other."""
        steps = self._steps(at)
        changes = np.zeros(len(steps))
        self._calls += 1
        kept = is_blocked(at.x, self._last) & (self._calls % tuning.BOUND_CHECKS > 0)
        measured = np.flatnonzero(self.active & ~kept)
        measured = measured[np.argsort(-abs(self._last[measured]), kind="stable")]
        changes[measured] = yield from self._probe(at, steps, measured[:, None])
        effect = 0.0 if activate else float(np.nansum(abs(changes[~is_blocked(at.x, changes * steps)])))
        while len(held := self.held):
            weighted = self._steps(at) * self._rng.uniform(0.5, 1.0, len(steps))  # lest equal slopes cancel
            (change,) = yield from self._probe(at, weighted, [held])
            if abs(change) <= self._significant(at) or (
                abs(change) * math.sqrt(len(held)) < tuning.NEGLIGIBLE * effect and not self._holds_too_few()
            ):
                break
            if self.coarse or math.isnan(change):
                yield from self._screen(at, steps, changes, effect)
                break
            steps[held] = weighted[held]
            effect += yield from self._bisect(at, steps, changes, change, effect)
            if len(self.held) == len(held):
                break
        if self.coarse:
            yield from self._measure_curvatures(at, steps, changes, self.active & ~kept)
        curvatures = np.nan_to_num(self.curvatures, nan=self.mean_curvature * self.coarse)
        slopes = np.where(self.active, changes / steps - curvatures * steps / 2, np.nan)
        self._last = np.where(kept, self._last, slopes)
        return self._last

    def held_gain(self, at: Outcome) -> Steps[float]:
        """About what moving the held variables would gain, from one simulation."""
        if not len(held := self.held):
            return 0.0
        steps = self._steps(at) * self._rng.uniform(0.5, 1.0, len(at.x))
        (change,) = yield from self._probe(at, steps, [held])
        if not abs(change) > self._significant(at):
            return 0.0
        return float(abs(change) / abs(steps[held]).mean() * math.sqrt(len(held)) * tuning.REACH / 2)

    def is_gain(self, at: Outcome, better: Outcome) -> bool:
        """Whether it is more than noise, and farther away than the probes of a fine gradient."""
        far = abs(better.x - at.x).max() > (0.0 if self.coarse else 2 * tuning.SHORTEST_STEP)
        return bool(far and at.objective - better.objective > self._significant(at))

    def coarsen(self, at: Outcome) -> None:
        """After a stall, makes the next differences central, and longer: as if the noise were so much larger."""
        if self.coarse:
            length = min(tuning.LENGTHEN * self._length(at), tuning.COARSE_STEP)
            self._noise = max(
                self._noise_at(at), self.mean_curvature * (length / 2 / tuning.CORRECTED_STEP) ** 2
            )
            self._noise_level, self.step = abs(at.objective), length
        else:
            self.coarse, self.step = True, tuning.COARSE_STEP
        self.curvatures[:], self._last = np.nan, np.zeros(len(at.x))

    def _bisect(
        self, at: Outcome, steps: Vector, changes: Vector, change: float, effect: float
    ) -> Steps[float]:
        """Splits the held variables' `change`, and activates those that matter. Returns their effect."""
        groups, found = [(self.held, change)], 0.0
        aside: list[tuple[Integers, float]] = []  # with negligible effects
        while groups or (aside and self._holds_too_few()):
            groups = [each for each in groups + aside if abs(each[1]) > self._significant(at)]
            effects = np.array([abs(change) * math.sqrt(len(group)) for group, change in groups])
            small = smallest_effects(effects, tuning.NEGLIGIBLE * (effect + found + effects.sum()))
            if self._holds_too_few():
                small[:] = False
            aside, groups = list(compress(groups, small)), list(compress(groups, ~small))
            for group, change in groups:
                if len(group) == 1:
                    self.active[group], changes[group], found = True, change, found + abs(change)
            halves = [(np.array_split(group, 2), change) for group, change in groups if len(group) > 1]
            firsts = yield from self._probe(at, steps, [first for (first, _), _ in halves])
            groups = []
            for ((first, second), change), part in zip(halves, firsts.tolist(), strict=True):
                if not math.isnan(part):
                    groups += [(first, part), (second, change - part)]
                elif self._room == 0:  # the group moves as one; after a failure it is tested again instead
                    group = np.append(first, second)
                    self.active[group], changes[group] = True, change / len(group)
        return found

    def _screen(self, at: Outcome, steps: Vector, changes: Vector, effect: float) -> Steps[None]:
        """Tries each held variable by itself, and activates those that matter."""
        held = self.held
        changes[held] = yield from self._probe(at, steps, held[:, None])
        effects = np.nan_to_num(abs(changes[held]))
        effects[effects <= self._significant(at)] = 0.0
        small = smallest_effects(effects, tuning.NEGLIGIBLE * (effect + effects.sum()))
        self.active[held] = ~small
        if self._holds_too_few():
            self.active[held] = True

    def _measure_curvatures(self, at: Outcome, steps: Vector, changes: Vector, which: Mask) -> Steps[None]:
        """From a second point for each of these variables that lacks one: on the other side, or else halfway."""
        axes = np.flatnonzero(which & np.isnan(self.curvatures))
        others = np.where(abs(at.x - steps - 0.5) <= 0.5, -steps, steps / 2)
        slopes = (yield from self._probe(at, others, axes[:, None])) / others[axes]
        self.curvatures[axes] = 2 * (changes[axes] / steps[axes] - slopes) / (steps - others)[axes]

    def _holds_too_few(self) -> bool:
        """Whether so many variables are active that holding the rest saves too little for the error it makes."""
        return bool(len(self.held) < tuning.LEAST_HELD * self.active.sum())

    def _significant(self, at: Outcome) -> float:
        return tuning.SIGNIFICANT * self._noise_at(at)

    def _noise_at(self, at: Outcome) -> float:
        """A standard deviation. Rounding shrinks with the objective; other noise may or may not, so it goes halfway."""
        recent = [each.objective for each in self._refiner.evaluated[-20:] if not each.failed]
        rounding = printed_resolution(np.array([at.objective, *recent]))[0] / math.sqrt(12)
        ratio = min(abs(at.objective) / self._noise_level, 1.0) if self._noise_level else 1.0
        measured = self._noise * (math.sqrt(ratio) if self.coarse and not rounding else ratio)
        return max(measured, EPSILON * abs(at.objective), float(rounding) if self.coarse else 0.0)

    def _length(self, at: Outcome) -> float:
        """No shorter than where the errors from noise and from curvature are equal."""
        balanced = 2 * math.sqrt(self._noise_at(at) / (self.mean_curvature or math.inf))
        length = max(tuning.CORRECTED_STEP * balanced, self.step) if self.coarse else balanced
        return min(max(length, tuning.SHORTEST_STEP), tuning.COARSE_STEP)

    def _steps(self, at: Outcome) -> Vector:
        """Among coarse steps, a variable that has shown no effect takes the longest."""
        lengths = np.where(self.active | (not self.coarse), self._length(at), tuning.COARSE_STEP)
        return np.asarray(lengths * self._inward(at.x, lengths))

    def _inward(self, x: Vector, lengths: Vector | float) -> Vector:
        """Random signs, except where a step would cross a bound."""
        signs = self._rng.choice([-1.0, 1.0], len(x))
        return np.where(abs(x + signs * lengths - 0.5) > 0.5, -signs, signs)

    def _probe(self, at: Outcome, steps: Vector, groups: Sequence[Integers] | Integers) -> Steps[Vector]:
        """The change for each group of variables that take their steps together; NaN past the budget."""
        offsets = np.zeros((len(groups), len(steps)))
        for offset, group in zip(offsets, groups, strict=True):
            offset[group] = steps[group]
        changes = yield from changes_from(self._refiner, at, offsets[: self._room])
        return np.append(changes, np.full(len(offsets) - len(changes), np.nan))


def is_blocked(x: Vector, gradient: Vector) -> Mask:
    """Whether each variable is on a bound that keeps it from going downhill."""
    return np.asarray((gradient > 0) & (x <= 0) | (gradient < 0) & (x >= 1))


def changes_from(refiner: Refiner, at: Outcome, offsets: Matrix) -> Steps[Vector]:
    """Of the objective; NaN where the simulation fails."""
    outcomes = (yield from refiner.evaluate_all(at.x + offsets)) if len(offsets) else ()
    return np.array([each.objective - at.objective for each in outcomes])


def smallest_effects(effects: Vector, allowance: float) -> Mask:
    """The smallest effects, as many as add up to no more than the allowance."""
    order = np.argsort(effects)
    small = np.zeros(len(effects), bool)
    small[order] = effects[order].cumsum() <= allowance
    return small
