"""Which limits are active at a design, judged alike in any units."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ...arrays import Vector
from ...strategy.base import FEASIBILITY
from ...strategy.noise import ON
from ..scoring import Scoring
from .estimate import COVERAGE
from .neighbourhood import NearbyData

# A limit is active if a step this long would reach it, in shares of the variables' ranges, and near if that one would.
_ACTIVE, _NEAR = 1e-4, 0.03
_MARGIN = 4.0  # standard errors: a search in noise stays about half as far inside an active limit
STATES = ("violated", "active", "slack")


class Limit(NamedTuple):
    """One side of a constraint, or one bound."""

    kind: Literal["response", "linear", "known", "bound"]
    name: str
    side: int  # 1 for a max, -1 for a min, 0 for an equality
    limit: float
    value: float
    violated: bool
    active: bool
    near: bool
    normal: Vector | None = None  # of a linear or known constraint, along the neighbourhood's axes

    @property
    def relation(self) -> str:
        return {1: "<=", -1: ">=", 0: "="}[self.side]

    @property
    def state(self) -> str:
        return "violated" if self.violated else "active" if self.active else "slack"


def limits_at(around: NearbyData, scoring: Scoring) -> list[Limit]:
    return [*_on_responses(around, scoring), *_linear(around), *_known(around), *_bounds(around)]


def _excess(value: float, limit: float, side: int) -> float:
    return side * (value - limit) if side else abs(value - limit)


def _on_responses(around: NearbyData, scoring: Scoring) -> Iterator[Limit]:
    stated = {each.response for each in around.formulation.constraints if each.tolerance}
    for row in scoring.rows:
        name, side = row.response, 0 if row.equality else int(np.sign(row.factor))
        value, tolerance = around.centre.responses[name], FEASIBILITY / abs(row.factor)
        excess = _excess(value, row.limit, side)
        # The default tolerance is in the response's units, so only one that the user chose says what is close.
        reach = max(around.change_within(name, _ACTIVE), tolerance * (name in stated))
        near = abs(excess) <= max(around.change_within(name, _NEAR), reach)
        if near and abs(excess) > reach:
            found = around.gradient(name)
            reach += 1.5 * around.resolution(name)[0] + (COVERAGE * found.noise if found else 0.0)
        known = around.centre.uncertainty
        error = known.standard_errors.get(name, 0.0) if known else 0.0
        reach += _MARGIN * error
        near, violated = near or abs(excess) <= reach, excess > tolerance + (0 if side else ON * error)
        active = abs(excess) <= reach or (excess >= 0 and not violated)
        yield Limit("response", name, side, row.limit, value, violated, bool(active), near)


def _linear(around: NearbyData) -> Iterator[Limit]:
    for each in around.formulation.linear_constraints:
        terms = [factor * float(around.centre.variables[name]) for name, factor in each.terms.items()]
        normal = around.units * [each.terms.get(axis.name, 0.0) for axis in around.axes]
        value, slope = sum(terms), float(np.linalg.norm(normal))
        tolerance = FEASIBILITY * max([slope, *map(abs, terms)])
        equal = each.min if each.min == each.max else None
        sides = ((-1, each.min), (1, each.max), (0, each.equals)) if equal is None else ((0, equal),)
        for side, limit in sides:
            if limit is not None:
                excess = _excess(value, limit, side)
                active = -max(_ACTIVE * slope, 1e-12 * abs(limit)) <= excess <= tolerance
                near = abs(excess) <= _NEAR * slope
                yield Limit("linear", each.name, side, limit, value, excess > tolerance, active, near, normal)


def _known(around: NearbyData) -> Iterator[Limit]:
    encoding, centre = around.encoding, around.centre
    if (known := encoding.space.known) is None:
        return
    values, free = known.at_design(centre.variables), encoding.slopes(centre.variables) > 0
    normals = known.jacobian(centre.point)[:, free] * around.widths / known.factors[:, None]
    for row, value, held, normal in zip(
        known.rows, known.unscaled(values).tolist(), known.holds(values), normals, strict=True
    ):
        gap, slope = abs(value - row.limit), float(np.linalg.norm(normal))
        active = not row.side or gap <= max(_ACTIVE * slope, 1e-12 * abs(row.limit))
        yield Limit(
            "known", row.name, row.side, row.limit, value, not held, active, gap <= _NEAR * slope, normal
        )


def _bounds(around: NearbyData) -> Iterator[Limit]:
    widths = {axis.name: width for axis, width in zip(around.axes, around.widths.tolist(), strict=True)}
    for axis in around.encoding.axes:
        if axis.choices:
            continue
        value, width = float(around.centre.variables[axis.name]), widths.get(axis.name, 0.0)
        for side, limit in ((-1, axis.min), (1, axis.max)):
            if math.isinf(limit):
                continue
            gap = abs(axis.encode(value) - axis.encode(limit))
            yield Limit(
                "bound",
                axis.name,
                side,
                float(limit),
                value,
                False,
                gap <= _ACTIVE * width,
                gap <= _NEAR * width,
            )
