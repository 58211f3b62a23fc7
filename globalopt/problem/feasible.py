"""Finds points that keep the known constraints: near a given one, at random, or anywhere at all."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..arrays import Integers, Mask, Matrix, Vector
from ..errors import NoRoomError
from .known import LISTED, KnownRows
from .quadratic import solve_quadratic

_NEWTON_STEPS = 60  # toward a small ball, each halves the distance
_SHARES = 1.0, 0.3, 0.03  # of the violation, which a step is asked to remove in turn
_CUTS = 0.5 ** np.arange(1, 12)  # of a step that does not lower the violation
_MARGIN, _TINY_STEP = 4e-16, 1e-13  # it aims so far inside, and farther while rounding undoes its steps
_JUMPS = 1, 4, 32  # levels by which one integer moves, besides an eighth of its range
_LEVEL_MOVES = 30
_LADDER = np.geomspace(1e-9, 1.0, 31)  # shares of the way to a feasible point
# The first search. In few variables it samples densely, and then descends from the least broken points.
_SAMPLED_NUMBERS, _SAMPLES, _BATCH, _DESCENTS = 400_000, 20_000, 500, 24
_ENOUGH = 32  # feasible points
_GENERATIONS, _POPULATION = 150, 60
_SHRINKS = 24  # of one slice in a random walk; they reach a millionth of the box


class Box(Protocol):
    """What is needed of a `Space`."""

    @property
    def levels(self) -> Integers: ...
    @property
    def categorical(self) -> Mask: ...
    @property
    def continuous(self) -> Mask: ...
    @property
    def size(self) -> float: ...
    def snap(self, x: Matrix) -> Matrix: ...
    def keeps_linear(self, x: Matrix) -> Mask: ...
    def onto_linear(self, x: Vector) -> Vector: ...
    def linear_room(self, x: Vector) -> tuple[Matrix, Vector, Vector]: ...


class FeasibleSet:
    """All but `walk` is deterministic, so that a resumed refiner repeats its steps."""

    def __init__(self, space: Box, known: KnownRows) -> None:
        self._space, self._known = space, known

    def nearest(self, x: Vector) -> Vector:
        """A feasible point near `x`, which keeps the linear constraints. It is the nearest if `x` is close."""
        if (found := self._descend(x)) is not None:
            return found
        points = self._points()
        target = points[np.linalg.norm((points - x) / self._known.scales, axis=1).argmin()]
        for share in (0.1, 0.4, 0.7) if self._known.equality.any() else ():
            if (found := self._restore(self._space.onto_linear(x + share * (target - x)))[0]) is not None:
                return found
        shares = _LADDER
        for _ in range(3):
            line = self._space.snap(x + shares[:, None] * (target - x))
            if not (kept := self._kept(line)).any():
                break
            first = int(kept.argmax())
            found, shares = line[first], np.linspace(shares[max(first - 1, 0)], shares[first], 9)
        return np.array(target if found is None else found)

    def walk(self, x: Vector, rng: np.random.Generator) -> Vector:
        """Hit-and-run steps from a feasible point, which tend to a uniform draw however small the region is."""
        if self._known.equality.any():
            return x
        for _ in range(min(2 * len(x) + 4, 20)):
            direction, low, high, shares = rng.standard_normal(len(x)), -1.0, 1.0, []
            direction /= abs(direction).max()
            # Slice sampling shrinks its bracket after each miss, so all its tries are known beforehand.
            for draw in rng.random(_SHRINKS).tolist():
                shares.append(share := low + draw * (high - low))
                low, high = (share, high) if share < 0 else (low, share)
            line = x + np.outer(shares, direction)
            line = self._space.snap(line[((line >= 0) & (line <= 1)).all(axis=1)])
            x = next(iter(line[self._kept(line)]), x)
        return np.array(x)

    def _kept(self, x: Matrix) -> Mask:
        return self._space.keeps_linear(x) & self._holds(self._known.values(x))

    def _holds(self, values: Matrix) -> Mask:
        """A tie within rounding passes only where no continuous variable could resolve it."""
        return np.asarray(self._known.holds(values, bool(self._space.continuous.any())).all(axis=-1))

    def _violation(self, values: Matrix, weights: Vector | float = 1.0) -> Vector:
        excess = np.where(self._known.equality, abs(values), np.maximum(values, 0.0)) * weights
        return np.asarray(np.nan_to_num(np.hypot.reduce(excess, axis=-1), nan=np.inf, posinf=np.inf))

    def _descend(self, x: Vector) -> Vector | None:
        """Moves the continuous variables, and where that is not enough one discrete variable at a time."""
        for _ in range(_LEVEL_MOVES + len(x)):
            found, x = self._restore(x)
            if found is not None or self._space.continuous.all():
                return found
            moves = self._space.snap(x + np.array(list(self._level_moves(x))))
            moves = moves[self._space.keeps_linear(moves)]
            values = self._known.values(moves)
            if (kept := self._known.holds(values).all(axis=-1)).any():
                x = moves[kept][abs(moves[kept] - x).sum(axis=1).argmin()]
            elif (left := self._violation(values)).min(initial=np.inf) < self._violation(
                self._known.values(x)
            ):
                x = moves[left.argmin()]
            else:
                return None
        return None

    def _level_moves(self, x: Vector) -> Iterator[Vector]:
        for axis in np.flatnonzero(~self._space.continuous):
            count, unit = int(self._space.levels[axis]), np.arange(len(x)) == axis
            jumps = range(1, min(count, 64)) if self._space.categorical[axis] else (*_JUMPS, count // 8)
            yield from (side * jump / count * unit for jump in jumps if 0 < jump < count for side in (1, -1))

    def _restore(self, x: Vector) -> tuple[Vector | None, Vector]:
        """Newton's method with least steps on the continuous axes. Gives the feasible point, and its last one."""
        known, margin = self._known, _MARGIN
        values = known.values(x)
        for _ in range(_NEWTON_STEPS):
            if known.holds(values, exactly=True).all():
                return x, x
            if np.isnan(values).any() or not self._space.continuous.any():
                break
            jacobian = known.jacobian(x)
            aim = values + margin * abs(jacobian).sum(axis=1) * ~known.equality
            if (step := self._step(x, np.where(known.holds(values) & ~jacobian.any(axis=1), 0, aim))) is None:
                break
            lengths = np.linalg.norm(jacobian * known.scales, axis=1)
            weights, tiny = 1 / np.where(lengths > 0, lengths, 1.0), abs(step).max() < _TINY_STEP
            margin *= 4 if tiny else 1
            before = np.inf if tiny else self._violation(values, weights)
            for cuts in (np.ones(1), _CUTS):
                trials = np.clip(x + np.outer(cuts, step), 0.0, 1.0)
                if (lower := self._violation(reached := known.values(trials), weights) < before).any():
                    x, values = trials[lower.argmax()], reached[lower.argmax()]
                    break
            else:
                break
        return x if known.holds(values).all() else None, x

    def _step(self, x: Vector, values: Vector) -> Vector | None:
        known, free = self._known, self._space.continuous
        linear, lower, upper = self._space.linear_room(x)
        rows, step = np.vstack([known.jacobian(x), linear])[:, free], np.zeros(len(x))
        metric, bounds = np.diag(known.scales[free] ** -2.0), (-x[free], 1 - x[free])
        for share in _SHARES:
            room = -np.where(known.equality | (values > 0), share * values, values)
            limits = np.append(np.where(known.equality, room, -np.inf), lower), np.append(room, upper)
            if found := solve_quadratic(metric, step[free], bounds, rows, limits):
                step[free] = found.x
                return step
        return None

    def _points(self) -> Matrix:
        if self._known.feasible_points is None:
            self._known.feasible_points = self._search()
        return self._known.feasible_points

    def _search(self) -> Matrix:
        """Samples, then descends from the least broken samples, then evolves them."""
        space, rng = self._space, np.random.default_rng(0)
        found: list[Vector] = []
        tried, violations = [], []
        for batch in self._samples(rng):
            values = self._known.values(batch)
            found += list(batch[self._known.holds(values).all(axis=-1) & space.keeps_linear(batch)])
            if len(found) >= _ENOUGH:
                return np.array(found)
            tried.append(batch)
            violations.append(self._violation(values))
        least = np.vstack(tried)[np.argsort(np.concatenate(violations), kind="stable")[:_POPULATION]]
        if space.size > LISTED:
            found += self._descents(np.vstack([tried[0][: _DESCENTS // 3], least])[:_DESCENTS])
            if not found:
                least = self._evolved(least, rng)
                found += self._descents(least[:3])
        if not found:
            raise self._no_room(space.onto_linear(least[0]))
        return np.array(found)

    def _samples(self, rng: np.random.Generator) -> Iterator[Matrix]:
        space, known, n = self._space, self._known, len(self._space.levels)
        yield space.snap(np.vstack([known.start, rng.random((_ENOUGH, n))]))
        if space.size <= LISTED:
            grid = (np.indices(space.levels.tolist()).reshape(n, int(space.size)).T + 0.5) / space.levels
            yield from np.array_split(rng.permutation(grid), len(grid) // _BATCH + 1)
            return
        for batch in range(max(min(_SAMPLES, _SAMPLED_NUMBERS // n) // _BATCH, 2)):
            draws = rng.random((_BATCH, n))
            near = known.start + (2 * draws - 1) * known.scales ** rng.random((_BATCH, 1))
            yield space.snap(near if batch % 2 and known.scales.min() < 1 else draws)

    def _descents(self, starts: Matrix) -> list[Vector]:
        ends = (self._descend(self._space.onto_linear(x)) for x in starts)
        return [x for x in ends if x is not None]

    def _evolved(self, points: Matrix, rng: np.random.Generator) -> Matrix:
        """Differential evolution on the violation, which needs no slopes. The least broken point comes first."""
        violations = self._violation(self._known.values(points))
        for _ in range(_GENERATIONS):
            base, one, other = points[rng.integers(len(points), size=(3, len(points)))]
            mutants = base + rng.uniform(0.3, 0.9, (len(points), 1)) * (one - other)
            trials = self._space.snap(np.where(rng.random(points.shape) < 0.8, mutants, points))
            reached = self._violation(self._known.values(trials))
            points = np.where((reached <= violations)[:, None], trials, points)
            violations = np.minimum(reached, violations)
        return points[np.argsort(violations, kind="stable")]

    def _no_room(self, closest: Vector) -> NoRoomError:
        known, whole = self._known, self._space.size <= LISTED
        closest = self._restore(closest)[1]
        values = known.values(closest)
        misses = [
            f'"{row.name}" has no value'
            if np.isnan(value)
            else f'"{row.name}" is {value:.6g} and must be {("", "at most ", "at least ")[row.side]}{row.limit:g}'
            for row, value, held in zip(known.rows, known.unscaled(values), known.holds(values), strict=True)
            if not held
        ]
        linear = " and the linear ones" if len(self._space.linear_room(closest)[0]) else ""
        text = (
            f"No design within the bounds {'keeps' if whole else 'was found that keeps'} the known constraints"
            f"{linear}. At the closest, {'; '.join(misses[:5])}."
        )
        text += f" The {known.fault}" if known.fault and np.isnan(values).any() else ""
        text += "" if whole else " If you know a design that keeps them, give it as the start."
        return NoRoomError(text, table="known_constraints")
