"""The step that local models suggest within the unit ball, and the merit by which it is judged."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ...arrays import Integers, Matrix, Vector
from ...strategy.base import FEASIBILITY, Outcome
from ...strategy.failures import FailureModel
from .local_model import LocalModel

_ELASTIC = 300.0  # the price of violation while a step is chosen, with all responses at unit reach
_CAUTION = 0.3  # standard deviations by which a step keeps inside an inequality
_SLIGHT, _ZOOM = 0.01, 100.0  # a stake below this share of the reach is solved for again, so much magnified


@dataclass(frozen=True, eq=False)
class Merit:
    """The objective plus the largest of the violations, each at its own price."""

    prices: Vector

    def __call__(self, outcome: Outcome) -> float:
        if outcome.failed:
            return np.inf
        misses = np.concatenate([outcome.inequalities, np.abs(outcome.equalities)]) - 0.5 * FEASIBILITY
        return outcome.objective + float((self.prices * misses).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Step:
    z: Vector
    gain: float  # the fall in merit that is expected
    doubt: float
    merit: Merit
    multipliers: Vector  # one for each response, the objective's being 1


class Subproblem:
    """Minimizes the objective less a multiple of the Lagrangian's doubt, on the modelled constraints.

    `modelled` says which of the centre's values the model holds, the objective first. The unknowns are z and,
    with constraints, one slack that lets all of them give, so that there is always a solution. They give
    in proportion to their reach, or when the refiner is `stuck` all alike, which leads to the least violation.
    """

    def __init__(
        self,
        model: LocalModel,
        centre: Outcome,
        modelled: Integers,
        multipliers: Vector,
        walls: tuple[Matrix, Vector],
        failures: FailureModel | None,
        stuck: bool,
    ) -> None:
        self._model, self._centre, self._modelled = model, centre, modelled
        self._walls, self._failures, self._n = walls, failures, walls[0].shape[1]
        self._reach = model.reach()
        if stuck and len(modelled) > 1:
            self._reach[1:] = self._reach[1:].max()
        self._mix = np.minimum(np.abs(multipliers[modelled]) * self._reach / self._reach[0], 3.0) ** 2
        equalities = np.flatnonzero(modelled > len(centre.inequalities))
        # An equality is two inequalities. `_sides` picks each one's response.
        self._sides = np.concatenate([np.arange(1, len(modelled)), equalities])
        self._signs = np.concatenate([np.ones(len(modelled) - 1), -np.ones(len(equalities))])
        self._caution = _CAUTION * ~np.isin(self._sides, equalities)
        self._levels = self._signs * (centre.values[modelled] / self._reach)[self._sides]
        self._floor = max(self._levels.max(initial=0.0) - 3.0, 0.0)  # slack that no step can remove
        self._safe = 0.0
        if failures is not None:  # a centre on the very edge is no excuse while steps keep failing
            self._safe = min(failures.safe, failures.margin(np.zeros((1, self._n)))[0] + failures.safe - 0.4)
        self._last: tuple[bytes, tuple[Any, ...]] = (b"", ())

    def solve(self, start: Vector, daring: float = 1.0, held: tuple[Matrix, Vector] | None = None) -> Step:
        """`daring` standard deviations of doubt count as gain. `held` is further rows @ z == values."""
        step = self._solve(start, daring, held, fine=False)
        if abs(step.gain) + step.doubt > _SLIGHT * self._reach[0]:
            return step
        # Along active limits the slope is tiny beside the one across them, and SLSQP stops where it lands.
        finer = self._solve(step.z, daring, held, fine=True)
        return max(step, finer, key=lambda each: each.gain + daring * each.doubt)

    def _solve(self, start: Vector, daring: float, held: tuple[Matrix, Vector] | None, fine: bool) -> Step:
        n, elastic = self._n, len(self._sides) > 0
        zoom, tolerance = (_ZOOM, 1e-13 if elastic else 1e-9) if fine else (1.0, 1e-7 if elastic else 1e-5)

        def objective(unknowns: Vector) -> tuple[float, Vector]:
            mean, std, mean_slope, std_slope = self._predict(unknowns[:n])
            doubt = np.sqrt(self._mix @ std**2) + 1e-300
            slope = mean_slope[0] - daring * (self._mix * std / doubt) @ std_slope
            value = mean[0] - daring * doubt + unknowns[n:].sum()
            return zoom * value, zoom * np.append(slope, np.ones(int(elastic)))

        constraints = [{"type": "ineq", "fun": self._room, "jac": self._room_slopes}]
        if held is not None:
            rows = np.pad(held[0], ((0, 0), (0, int(elastic))))
            constraints.append({"type": "eq", "fun": lambda u: rows @ u - held[1], "jac": lambda _: rows})
        slack = _ELASTIC * max(self._misses(start).max(initial=0.0) - self._floor, 0.0)
        result = minimize(
            objective,
            np.append(start, [slack] * elastic),
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": 40 if elastic else 20, "ftol": tolerance},
        )
        z = result.x[:n] if np.isfinite(result.x).all() else start
        found = np.nan_to_num(result.multipliers[0 if held is None else len(held[1]) :][: len(self._sides)])
        return self._step(z / max(1.0, float(np.linalg.norm(z))), np.clip(found / zoom, 0.0, _ELASTIC))

    def judge(self, z: Vector, like: Step) -> Step:
        """A step that was chosen otherwise, with the multipliers of one that was solved for."""
        found = self._signs * (like.multipliers[self._modelled] * self._reach / self._reach[0])[self._sides]
        return self._step(z, np.maximum(found, 0.0))

    def _step(self, z: Vector, found: Vector) -> Step:
        mean, std, _, _ = self._predict(z)
        before = self._levels.max(initial=0.0)
        relief = before - (self._levels + self._signs * mean[self._sides]).max(initial=0.0)
        price = max(2 * found.sum(), 2 * mean[0] / relief if relief > 0 else 0.0, 0.1)
        units = self._reach[0] / self._reach
        count = len(self._centre.values)
        prices = np.full(count, price * units[1:].min(initial=np.inf) if len(units) > 1 else self._reach[0])
        prices[self._modelled] = price * units
        multipliers = np.zeros(count)
        np.add.at(multipliers, self._modelled[self._sides], self._signs * found * units[self._sides])
        multipliers[0] = 1.0
        gain, doubt = price * relief - mean[0], np.sqrt(self._mix @ std**2)
        return Step(z, gain * self._reach[0], doubt * self._reach[0], Merit(prices[1:]), multipliers)

    def _predict(self, z: Vector) -> tuple[Any, ...]:
        """The model at unit reach. The solver asks for each point several times."""
        if (key := z.tobytes()) != self._last[0]:
            # Its line search can stray far outside the ball, where high powers overflow.
            parts = self._model.predict(np.clip(z, -10.0, 10.0))
            self._last = key, tuple((part.T / self._reach).T for part in parts)
        return self._last[1]

    def _misses(self, z: Vector) -> Vector:
        mean, std, _, _ = self._predict(z)
        return np.asarray(self._levels + self._signs * mean[self._sides] + self._caution * std[self._sides])

    def _room(self, unknowns: Vector) -> Vector:
        z, slack, (rows, limits) = unknowns[: self._n], unknowns[self._n :], self._walls
        room = [np.array([1 - z @ z]), limits - rows @ z]
        if len(slack):
            room = [self._floor + slack / _ELASTIC - self._misses(z), slack, *room]
        if self._failures is not None:
            room.append(self._failures.margin(z[None]) - self._safe)
        return np.concatenate(room)

    def _room_slopes(self, unknowns: Vector) -> Matrix:
        z, sides = unknowns[: self._n], self._sides
        others = [-2 * z, -self._walls[0]]
        if self._failures is not None:
            others.append(self._failures.margin_gradients(z[None]))
        if not len(sides):
            return np.vstack(others)
        _, _, mean_slope, std_slope = self._predict(z)
        misses = self._signs[:, None] * mean_slope[sides] + self._caution[:, None] * std_slope[sides]
        by_z = np.vstack([-misses, 0 * z, *others])
        by_slack = np.zeros(len(by_z))
        by_slack[: len(sides)], by_slack[len(sides)] = 1 / _ELASTIC, 1.0
        return np.column_stack([by_z, by_slack])
