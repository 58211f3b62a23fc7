"""What the line search, restoration and the boundary of failures need of the method that calls them."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from ...arrays import Vector
from ...strategy.base import Outcome
from ..base import Steps
from ..frame import Frame
from .point import Point


class Stepper(Protocol):
    """`Descent` is the implementation, and describes each member."""

    evaluated: list[Outcome]

    @property
    def frame(self) -> Frame: ...

    @property
    def first_radius(self) -> float: ...

    def evaluate(self, x: Vector) -> Steps[Outcome]: ...

    def evaluate_all(self, points: Iterable[Vector]) -> Steps[Sequence[Outcome]]: ...

    def arrive(self, outcome: Outcome) -> Steps[Point]: ...

    def look_around(self, point: Point) -> Steps[Outcome]: ...

    def negligible(self, decrease: float, point: Point) -> bool: ...
