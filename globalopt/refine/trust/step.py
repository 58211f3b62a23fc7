"""The step that local models suggest within the unit ball, and the merit by which it is judged."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ...arrays import Integers, Matrix, Vector
from ...strategy.base import CONSTRAINTS, FEASIBILITY, OBJECTIVE, Outcome
from . import boundary, tuning
from .boundary import BoundaryModel
from .local_model import LocalModel
from .region import KnownInRegion


@dataclass(frozen=True, eq=False)
class Merit:
    """The objective plus the largest of the violations, each with its own penalty factor."""

    penalties: Vector

    def __call__(self, outcome: Outcome) -> float:
        if outcome.failed:
            return np.inf
        violations = np.concatenate([outcome.inequalities, np.abs(outcome.equalities)]) - 0.5 * FEASIBILITY
        return outcome.objective + float((self.penalties * violations).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Step:
    z: Vector
    decrease: float  # of the merit, as predicted
    std: float  # of that prediction
    merit: Merit
    multipliers: Vector  # one for each response, the objective's being 1
    held_back: bool = False  # by the boundary of a failure region
    crosses: bool = False  # that boundary, to test it


class Subproblem:
    """Minimizes the objective less a multiple of the Lagrangian's standard deviation, on the modelled constraints.

    `modelled` says which of the centre's values the model holds, the objective first. The unknowns are z and,
    with constraints, one slack that lets all of them give, so that there is always a solution. They give
    in proportion to their typical changes, or all alike when the refiner is `stuck`, which leads to the least
    violation.
    """

    def __init__(
        self,
        model: LocalModel,
        centre: Outcome,
        modelled: Integers,
        multipliers: Vector,
        linear: tuple[Matrix, Vector],
        failures: BoundaryModel | None,
        stuck: bool,
        known: KnownInRegion | None = None,
    ) -> None:
        self._known = known
        self._model, self._centre, self._modelled = model, centre, modelled
        self._linear, self._failures, self._n = linear, failures, linear[0].shape[1]
        self._units = model.typical_changes()
        if stuck and len(modelled) > 1:
            self._units[CONSTRAINTS] = self._units[CONSTRAINTS].max()
        weights = np.abs(multipliers[modelled]) * self._units / self._units[OBJECTIVE]
        self._mix = np.minimum(weights, tuning.MAX_CONSTRAINT_WEIGHT) ** 2
        equalities = np.flatnonzero(modelled > len(centre.inequalities))
        # An equality is two inequalities. `_sides` picks each one's response.
        self._sides = np.concatenate([np.arange(1, len(modelled)), equalities])
        self._signs = np.concatenate([np.ones(len(modelled) - 1), -np.ones(len(equalities))])
        self._margins = tuning.CONSTRAINT_MARGIN * ~np.isin(self._sides, equalities)
        self._levels = self._signs * (centre.values[modelled] / self._units)[self._sides]
        self._floor = max(self._levels.max(initial=0.0) - 3.0, 0.0)  # slack that no step can remove
        self._caution: float | None = None  # standard deviations inside the boundary; None ignores it
        self._last: tuple[bytes, tuple[Any, ...]] = (b"", ())

    def solve(
        self,
        start: Vector,
        exploration: float = tuning.EXPLORATION,
        held: tuple[Matrix, Vector] | None = None,
    ) -> Step:
        """`exploration` standard deviations count as a decrease. `held` is further rows @ z == values."""
        self._caution, failures = None, self._failures
        step = self._best(start, exploration, held)
        if failures is None or failures.margin(step.z, boundary.CAUTION)[0] >= 0:
            return step
        if failures.test_due and failures.margin(step.z, -boundary.TEST_DEPTH)[0] < 0:
            return replace(step, crosses=True)
        # The safe point nearest to where the minimum may be. The best safe point would never leave the centre.
        self._caution = -boundary.OPTIMISM
        step = self._solve(start, exploration, held, fine=False)
        self._caution = boundary.CAUTION
        safe = self._solve(step.z, exploration, held, fine=False, target=step.z)
        return replace(self.judge(safe.z, step), held_back=True)

    def _best(self, start: Vector, exploration: float, held: tuple[Matrix, Vector] | None) -> Step:
        step = self._solve(start, exploration, held, fine=False)
        if abs(step.decrease) + step.std > tuning.SMALL_DECREASE * self._units[OBJECTIVE]:
            return step
        # Along active limits the slope is tiny beside the one across them, and SLSQP stops where it lands.
        finer = self._solve(step.z, exploration, held, fine=True)
        return max(step, finer, key=lambda each: each.decrease + exploration * each.std)

    def _solve(
        self,
        start: Vector,
        exploration: float,
        held: tuple[Matrix, Vector] | None,
        fine: bool,
        target: Vector | None = None,
    ) -> Step:
        n, elastic = self._n, len(self._sides) > 0
        zoom, tolerance = (
            (tuning.MAGNIFICATION, 1e-13 if elastic else 1e-9) if fine else (1.0, 1e-7 if elastic else 1e-5)
        )

        def objective(unknowns: Vector) -> tuple[float, Vector]:
            if target is not None:
                offset = unknowns[:n] - target
                return 0.5 * offset @ offset + unknowns[n:].sum(), np.append(offset, np.ones(int(elastic)))
            mean, std, mean_slope, std_slope = self._predict(unknowns[:n])
            spread = np.sqrt(self._mix @ std**2) + 1e-300
            slope = mean_slope[OBJECTIVE] - exploration * (self._mix * std / spread) @ std_slope
            value = mean[OBJECTIVE] - exploration * spread + unknowns[n:].sum()
            return zoom * value, zoom * np.append(slope, np.ones(int(elastic)))

        tolerance = tolerance if target is None else 1e-8
        constraints: list[dict[str, Any]] = [{"type": "ineq", "fun": self._room, "jac": self._room_slopes}]
        if held is not None:
            rows = np.pad(held[0], ((0, 0), (0, int(elastic))))
            constraints.append({"type": "eq", "fun": lambda u: rows @ u - held[1], "jac": lambda _: rows})
        constraints += self._known_constraints(start, int(elastic))
        equalities = sum(
            len(each["fun"](np.append(start, [0.0] * elastic)))
            for each in constraints
            if each["type"] == "eq"
        )
        slack = tuning.ELASTIC_PENALTY * max(self._violations(start).max(initial=0.0) - self._floor, 0.0)
        result = minimize(
            objective,
            np.append(start, [slack] * elastic),
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": 40 if elastic else 20, "ftol": tolerance},
        )
        z = result.x[:n] if np.isfinite(result.x).all() else start
        found = np.nan_to_num(result.multipliers[equalities:][: len(self._sides)])
        return self._step(
            z / max(1.0, float(np.linalg.norm(z))), np.clip(found / zoom, 0.0, tuning.ELASTIC_PENALTY)
        )

    def _known_constraints(self, start: Vector, slacks: int) -> list[dict[str, Any]]:
        """They are exact, so they have no margin and never give."""
        if (known := self._known) is None:
            return []
        n, equality = self._n, known(start)[2]
        return [
            {
                "type": kind,
                "fun": lambda u, rows=rows: -known(u[:n])[0][rows],
                "jac": lambda u, rows=rows: np.pad(-known(u[:n])[1][rows], ((0, 0), (0, slacks))),
            }
            for kind, rows in (("eq", equality), ("ineq", ~equality))
            if rows.any()
        ]

    def cost(self, z: Vector) -> float:
        """What `solve` minimizes, by which steps can be compared."""
        mean, std, _, _ = self._predict(z)
        excess = max(self._violations(z).max(initial=0.0) - self._floor, 0.0)
        spread = tuning.EXPLORATION * np.sqrt(self._mix @ std**2)
        return float(mean[OBJECTIVE] - spread + tuning.ELASTIC_PENALTY * excess)

    def judge(self, z: Vector, like: Step) -> Step:
        """A step that was chosen otherwise, with the multipliers of one that was solved for."""
        found = (
            self._signs
            * (like.multipliers[self._modelled] * self._units / self._units[OBJECTIVE])[self._sides]
        )
        return replace(self._step(z, np.maximum(found, 0.0)), held_back=like.held_back)

    def _step(self, z: Vector, found: Vector) -> Step:
        mean, std, _, _ = self._predict(z)
        before = self._levels.max(initial=0.0)
        less_violation = before - (self._levels + self._signs * mean[self._sides]).max(initial=0.0)
        needed = max(found.sum(), mean[OBJECTIVE] / less_violation if less_violation > 0 else 0.0)
        penalty = max(tuning.PENALTY_FACTOR * needed, tuning.LEAST_PENALTY)
        ratios = self._units[OBJECTIVE] / self._units
        count = len(self._centre.values)
        penalties = np.full(
            count,
            penalty * ratios[CONSTRAINTS].min(initial=np.inf) if len(ratios) > 1 else self._units[OBJECTIVE],
        )
        penalties[self._modelled] = penalty * ratios
        multipliers = np.zeros(count)
        np.add.at(multipliers, self._modelled[self._sides], self._signs * found * ratios[self._sides])
        multipliers[OBJECTIVE] = 1.0
        decrease, spread = penalty * less_violation - mean[OBJECTIVE], np.sqrt(self._mix @ std**2)
        return Step(
            z,
            decrease * self._units[OBJECTIVE],
            spread * self._units[OBJECTIVE],
            Merit(penalties[CONSTRAINTS]),
            multipliers,
        )

    def _predict(self, z: Vector) -> tuple[Any, ...]:
        """The model in units of the typical changes. The solver asks for each point several times."""
        if (key := z.tobytes()) != self._last[0]:
            # Its line search can stray far outside the ball, where high powers overflow.
            parts = self._model.predict(np.clip(z, -10.0, 10.0))
            self._last = key, tuple((part.T / self._units).T for part in parts)
        return self._last[1]

    def _violations(self, z: Vector) -> Vector:
        mean, std, _, _ = self._predict(z)
        return np.asarray(self._levels + self._signs * mean[self._sides] + self._margins * std[self._sides])

    def _room(self, unknowns: Vector) -> Vector:
        z, slack, (rows, limits) = unknowns[: self._n], unknowns[self._n :], self._linear
        room = [np.array([1 - z @ z]), limits - rows @ z]
        if len(slack):
            room = [self._floor + slack / tuning.ELASTIC_PENALTY - self._violations(z), slack, *room]
        if self._failures is not None and self._caution is not None:
            room.append(np.array([self._failures.margin(z, self._caution)[0]]))
        return np.concatenate(room)

    def _room_slopes(self, unknowns: Vector) -> Matrix:
        z, sides = unknowns[: self._n], self._sides
        others = [-2 * z, -self._linear[0]]
        if self._failures is not None and self._caution is not None:
            others.append(self._failures.margin(z, self._caution)[1])
        if not len(sides):
            return np.vstack(others)
        _, _, mean_slope, std_slope = self._predict(z)
        violations = self._signs[:, None] * mean_slope[sides] + self._margins[:, None] * std_slope[sides]
        by_z = np.vstack([-violations, 0 * z, *others])
        by_slack = np.zeros(len(by_z))
        by_slack[: len(sides)], by_slack[len(sides)] = 1 / tuning.ELASTIC_PENALTY, 1.0
        return np.column_stack([by_z, by_slack])
