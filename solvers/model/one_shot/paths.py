"""How the state follows a step of the design. This is all that sets Ghattas and Orozco's methods apart."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

from globalopt.plugin import Vector

from .system import Iterate, Place

# The state at a place, which lies at a share of the step.
Path: TypeAlias = Callable[[Place, float], Vector]


def _cold(here: Iterate, step: Vector) -> Path:
    return lambda place, share: place.solve(None)


def _warm(here: Iterate, step: Vector) -> Path:
    return lambda place, share: place.solve(here.state)


def _linear(here: Iterate, step: Vector) -> Path:
    """The state equations, linearized in the state and the design."""
    tangent = here.tangent(step)
    return lambda place, share: here.restored + share * tangent


def _unrestored(here: Iterate, step: Vector) -> Path:
    """The same end, but a shorter step also takes less of the state's own Newton step."""
    change = here.restored - here.state + here.tangent(step)
    return lambda place, share: here.state + share * change


def _newton_at_new_design(here: Iterate, step: Vector) -> Path:
    """Costs a second factorization, and is exact for linear equations."""

    def state(place: Place, share: float) -> Vector:
        factors = place.model.factorize(here.state, place.parameters)
        return here.state - factors.solve(place.residual(here.state))

    return state


def coleman_conn(here: Iterate, step: Vector) -> Path:
    """The tangent, as a difference over the step itself, since a residual costs less than its derivative.

    Newton's step from where that leads is the line search's correction, which this method keeps.
    """
    return lambda place, share: here.restored + here.correction(place, here.restored)


def _parabola(here: Iterate, step: Vector) -> Path:
    """Keeps the restored state's residual to second order (Laporte and Le Tallec, 8.4)."""
    end = here.moved(step)

    @cache  # a whole step may need neither
    def terms() -> tuple[Vector, Vector]:
        tangent = here.tangent(step)
        return tangent, here.correction(end, here.restored + tangent) - here.remainder

    return lambda place, share: here.restored + share * terms()[0] + share**2 * terms()[1]


PATHS: dict[str, Callable[[Iterate, Vector], Path]] = {
    "pff": _cold,
    "pfp": _warm,
    "cbips": _linear,
    "cbipm": _newton_at_new_design,
    "cbipc": coleman_conn,
    "one-shot": _parabola,
}
CURVES = {"parabola": _parabola, "restored": _linear, "line": _unrestored}  # the choice that `one-shot` has
NESTED = ("pff", "pfp")
REUSING = (coleman_conn, _parabola)  # their own Newton step makes up for a tangent from old factors
INTERIOR = "one-shot"
