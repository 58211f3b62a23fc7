"""The search in noise: simulates where a value would most improve the choice of the best design.

That is the knowledge gradient of Frazier, Powell and Dayanik, on a sample of candidates. Its best points mostly lie
around the optimum and not at it, since a slope shows better from afar.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from ..arrays import Integers, Mask, Matrix, Vector
from ..strategy.archive import Archive
from ..strategy.base import FEASIBILITY, OBJECTIVE, Outcome, Task
from ..strategy.failures import FailureModel, failures_are_clustered, recent_failure_rate
from ..strategy.noise import NoiseModel
from ..surrogates.smoother import Smoother

_CANDIDATES, _GLOBAL, _REPAIRED, _MAX_PENDING = 240, 50, 60, 64
_MARGIN = 2.2  # standard errors inside an inequality; more than a result needs, since the estimates will move
# One noisy value seldom changes a choice, so a point is valued as if this share of the remaining budget went there.
_LOOKAHEAD = 0.2
_OFF_CONSTRAINT = 0.3  # the share of a multiplier that a candidate pays for lying off an active constraint
_PIN_EVERY = (
    3  # with an active constraint, one in so many simulations is at the optimum, to place the constraint
)
_TRY_EVERY = 10  # and so without one, that a run which is stopped early has a good design to return
_SAME_CHOICE = 0.3  # in standard errors: a gain that is not worth leaving a design that is being repeated
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(6)
_STEP = 1e-4  # of the differences of the model
_PENALTY = 100.0  # on violations, where all responses have about unit size


class KnowledgeGradient:
    """`archive` has each design once, with the failed ones. The methods take every success, with the repeats."""

    def __init__(self, task: Task, archive: Archive) -> None:
        self._space, self._rng, self._archive = task.space, task.rng, archive
        self.model: NoiseModel | None = None
        self._optimum: Vector | None = None
        self._chosen: Vector | None = None
        self._failures: FailureModel | None = None
        self._seen = self._asked = 0

    def update(self, successes: Sequence[Outcome], noisy: Mask) -> None:
        """Fits the model, and finds its optimum."""
        archive = self._archive
        if self.model is not None and self._seen == len(successes) + archive.failures:
            return
        self._seen = len(successes) + archive.failures
        self.model = model = NoiseModel(self._space, successes, noisy, self._optimum, self.model)
        self._failures = None
        if archive.failures and failures_are_clustered(archive):
            failed = np.flatnonzero(archive.failed)[-len(model.x) :]
            x, scale = np.vstack([model.x, archive.x[failed]]), 0.15 * np.sqrt(self._space.dimension)
            self._failures = FailureModel(
                x, np.arange(len(x)) >= len(model.x), scale, recent_failure_rate(archive)
            )
        starts = model.x if self._optimum is None else np.vstack([model.x, self._candidates(self._optimum)])
        start = next(x for x in starts[self._order(starts)] if not self._has_failed(x))
        optimum, self._multipliers = self._descend(start)
        self._optimum = optimum if self._are_safe(optimum[None])[0] else start

    def explore(self, pending: Sequence[Vector], left: int) -> Vector:
        """The most informative point, with `left` simulations to go."""
        assert self.model is not None and self._optimum is not None
        self._asked += 1
        x = self._candidates(self._optimum)
        features, violations = self.model.features(x), self._violations(x)
        if self._asked % (_PIN_EVERY if self._multipliers else _TRY_EVERY) == 0:
            return self._optimum
        awaited = self.model.features(np.array(pending[-_MAX_PENDING:]).reshape(-1, x.shape[1]))
        views = {index: each.expecting(awaited) for index, each in self.model.smoothers.items()}
        means = {index: each.mean(features) for index, each in views.items()}
        rises = means[OBJECTIVE] - means[OBJECTIVE][0]
        losses, shifts = rises.copy(), np.zeros((len(x), len(x)))
        for index, weight in {OBJECTIVE: 1.0, **self._multipliers}.items():
            covariance = views[index].covariance(features)
            noise = views[index].noise(means[index]) / max(_LOOKAHEAD * left, 1.0)
            # How far a value at the column's point would move the row's point against the optimum.
            shift = (
                weight * (covariance - covariance[0]) / np.sqrt(abs(covariance.diagonal()) + noise + 1e-300)
            )
            shifts = np.hypot(shifts, shift) if index != OBJECTIVE else shift
            if index != OBJECTIVE:
                change = weight * (means[index] - means[index][0])
                losses += change + _OFF_CONSTRAINT * abs(change)
                violations[:, list(views).index(index) - 1] = 0.0
        violation = violations.sum(axis=1)
        if violation[0] > FEASIBILITY:  # no design seems feasible, so it looks where one may be
            return np.array(x[self._violations(x, -_MARGIN).sum(axis=1)[1:].argmin() + 1])
        losses = np.maximum(losses, _OFF_CONSTRAINT * rises).clip(min=0.0)[violation <= FEASIBILITY, None]
        shifts = shifts[violation <= FEASIBILITY]
        gains = sum(w * (z * shifts - losses).max(axis=0) for z, w in zip(_NODES, _WEIGHTS, strict=True))
        # Where no value could change the choice, the one that comes nearest to it.
        nearness = (abs(shifts) / (losses + abs(shifts) + 1e-300)).max(axis=0)
        return np.array(x[np.argmax(gains if np.max(gains) > 0 else nearness)])

    def confirm(self) -> Vector:
        """The design to return: the model's optimum, or the one chosen before if that is about as good."""
        assert self.model is not None and self._optimum is not None
        if self._chosen is not None and not self._has_failed(self._chosen):
            both = self.model.features(np.array([self._chosen, self._optimum]))
            (old, new), (_, error) = self.model.smoothers[OBJECTIVE].predict(both)
            solved = self._archive.row(self._chosen) is not None
            holds = not solved or self.model.estimates(self._chosen[None])[0].feasible
            if holds and old - new <= _SAME_CHOICE * error:
                return self._chosen
        self._chosen = self._optimum
        return self._chosen

    def _has_failed(self, x: Vector) -> bool:
        return (row := self._archive.row(x)) is not None and self._archive.outcomes[row].failed

    def _are_safe(self, x: Matrix) -> Mask:
        safe = np.array([not (self._archive.failures and self._has_failed(point)) for point in x], bool)
        return safe & (self._failures.margin(x) > self._failures.safe - 0.01) if self._failures else safe

    def _constraints(self) -> list[tuple[int, Smoother, bool]]:
        """Each with its index, and whether it is an equality."""
        assert self.model is not None
        count = self.model.inequalities
        return [
            (index, each, index > count) for index, each in self.model.smoothers.items() if index != OBJECTIVE
        ]

    def _limits(self, x: Matrix, margin: float = _MARGIN) -> Matrix:
        """A column for each modelled constraint, with the margin of an inequality."""
        assert self.model is not None
        features, columns = self.model.features(x), [np.zeros((len(x), 0))]
        for _, smoother, equality in self._constraints():
            mean, error = smoother.predict(features)
            columns.append((mean if equality else mean + margin * error)[:, None])
        return np.hstack(columns)

    def _violations(self, x: Matrix, margin: float = _MARGIN) -> Matrix:
        limits, equalities = self._limits(x, margin), [equality for _, _, equality in self._constraints()]
        return np.where(equalities, abs(limits), limits.clip(min=0.0))

    def _order(self, x: Matrix) -> Integers:
        """Best first."""
        assert self.model is not None
        mean, error = self.model.smoothers[OBJECTIVE].predict(self.model.features(x))
        return np.argsort(mean + error + _PENALTY * self._violations(x).sum(axis=1))

    def _descend(self, start: Vector) -> tuple[Vector, dict[int, float]]:
        """A minimum of the model over the continuous axes, with the multipliers of its active constraints."""
        space, model, free = self._space, self.model, self._space.continuous
        assert model is not None
        if not free.any():
            return start, {}
        steps = np.vstack(
            [np.zeros(len(start)), _STEP * np.eye(len(start))[free], -_STEP * np.eye(len(start))[free]]
        )
        equal = np.array([equality for _, _, equality in self._constraints()], bool)
        known: dict[bytes, tuple[Vector, Matrix]] = {}

        def plain_means(x: Matrix) -> Matrix:
            return np.column_stack([each.mean(model.features(x)) for each in model.smoothers.values()])

        # The margins of the start are kept: they change slowly, and the next update corrects them.
        margins = np.append(0.0, self._limits(start[None])[0] - plain_means(start[None])[0, 1:])

        def means(x: Matrix) -> Matrix:
            return np.asarray(plain_means(x) + margins)

        def whole(part: Vector) -> Vector:
            x = start.copy()
            x[free] = part
            return x

        def rows(part: Vector) -> tuple[Vector, Matrix]:
            """The objective, the constraints, the linear rows and the failures' margin, with their slopes."""
            if (key := part.tobytes()) not in known:
                x = whole(part) + steps
                columns = [means(x)]
                columns += [x @ space.a_eq.T - space.b_eq, x @ space.a_ub.T - space.b_ub]
                columns += [space.known.values(x.clip(0, 1))] if space.known else []
                columns += [self._failures.safe - self._failures.margin(x)] if self._failures else []
                table = np.column_stack(columns)
                known[key] = table[0], (table[1 : 1 + len(part)] - table[1 + len(part) :]).T / (2 * _STEP)
            return known[key]

        places = np.arange(len(rows(start[free])[0]))
        linear = np.arange(len(space.b_eq) + len(space.b_ub)) < len(space.b_eq)
        zero = np.isin(places, 1 + np.flatnonzero(np.concatenate([equal, linear, space.known_at(start)[2]])))
        constraints = [
            {"type": kind, "fun": lambda v, k=kept: -rows(v)[0][k], "jac": lambda v, k=kept: -rows(v)[1][k]}
            for kind, kept in (("eq", zero), ("ineq", ~zero & (places > 0)))
            if kept.any()
        ]
        found = minimize(
            lambda part: rows(part)[0][0],
            start[free],
            jac=lambda part: rows(part)[1][0],
            method="SLSQP",
            bounds=[(0.0, 1.0)] * int(free.sum()),
            constraints=constraints,
            options={"maxiter": 15, "ftol": 1e-6},
        )
        both = np.array([start, space.repair(whole(found.x)) if np.isfinite(found.x).all() else start])
        limits = (table := means(both))[:, 1:]
        merit = table[:, 0] + _PENALTY * np.where(equal, abs(limits), limits.clip(min=0.0)).sum(axis=1)
        x = both[merit.argmin()]
        values, slopes = rows(x[free])
        active, inside = (places > 0) & (zero | (values > -1e-4)), abs(x[free] - 0.5) < 0.5 - 1e-9
        weights = np.zeros(len(places))
        weights[active] = np.linalg.lstsq(slopes[active][:, inside].T, -slopes[0][inside], rcond=1e-6)[0]
        return x, {
            index: float(weights[1 + i])
            for i, (index, _, _) in enumerate(self._constraints())
            if active[1 + i]
        }

    def _candidates(self, centre: Vector) -> Matrix:
        """The centre; points at all distances from it, often along a few axes only; and some anywhere."""
        assert self.model is not None
        space, rng, known = self._space, self._rng, self.model.x
        shape = (_CANDIDATES, space.dimension)
        distances = np.linalg.norm(known - centre, axis=1)
        apart = distances[distances > 0] if distances.any() else np.ones(1)
        lengths = np.geomspace(0.1 * np.quantile(apart, 0.25), max(np.quantile(apart, 0.9), 1e-9), shape[0])
        draws = rng.random(shape)
        moves = draws <= np.maximum(2 * rng.random((shape[0], 1)) ** 2, draws.min(axis=1, keepdims=True))
        steps = rng.standard_normal(shape) * moves
        steps *= (lengths / np.linalg.norm(steps, axis=1))[:, None]
        jumps = rng.random(shape) < 0.3
        steps += np.sign(steps) * ~space.continuous * jumps / np.maximum(space.levels, 1)
        points = np.where(space.categorical & moves & jumps, rng.random(shape), centre + steps)
        # Other basins are looked into from the designs that are known, and from anywhere.
        others = known[rng.integers(len(known), size=_GLOBAL)]
        points[-_GLOBAL:] += (rng.random((_GLOBAL, 1)) < 0.5) * (others - centre - 0.7 * steps[-_GLOBAL:])
        points = space.snap(np.vstack([points, rng.random((_GLOBAL, shape[1]))]))
        if space.is_cut:
            admitted = space.admits(points)
            points = np.vstack(
                [points[admitted], *map(space.repair, rng.permutation(points[~admitted])[:_REPAIRED])]
            )
        return np.vstack([centre, points[self._are_safe(points)], known[distances.argmin()]])
