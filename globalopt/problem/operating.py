"""The conditions at which each design is simulated: named operating points, and quadrature over uncertain inputs."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Matrix, Vector
from ..errors import InputError

MAX_CASES = 2_000  # simulations for one design
MAX_POINTS = 50
# Gauss points for each input, by the number of inputs. With more, a grid would cost too much.
_POINTS = {1: 5, 2: 3, 3: 3, 4: 3}
_NAME = re.compile(r"\w[\w -]{0,63}")


@dataclass(frozen=True)
class OperatingPoint:
    """`inputs` are further inputs of a function or command, or settings of a solver."""

    name: str
    inputs: Mapping[str, Any] = field(hash=False)

    def __post_init__(self) -> None:
        check_name("conditions", self.name)
        if not isinstance(self.inputs, Mapping):
            raise InputError(
                f'[conditions] "{self.name}" is {self.inputs!r}, not a table. Give each condition a name and its '
                "own table, as [conditions.cruise]."
            )
        place = f"[conditions.{self.name}]"
        object.__setattr__(self, "inputs", {key: _plain(place, key, self.inputs[key]) for key in self.inputs})


@dataclass(frozen=True)
class UncertainInput:
    """`normal` is the mean and the standard deviation, `uniform` the least and the greatest value."""

    name: str
    _: KW_ONLY
    normal: Sequence[float] | None = None
    uniform: Sequence[float] | None = None
    points: int | None = None

    def __post_init__(self) -> None:
        what = f'"{self.name}"'
        if (self.normal is None) == (self.uniform is None):
            raise InputError(f"{what} needs normal = [mean, standard deviation], or uniform = [min, max].")
        key = "uniform" if self.normal is None else "normal"
        pair = getattr(self, key)
        if not (isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2 and all(map(_finite, pair))):
            raise InputError(f"{what} has {key} = {pair!r}, which is not two finite numbers.")
        object.__setattr__(self, key, [float(each) for each in pair])
        if not self.std > 0:
            cause = "a standard deviation above zero" if self.normal else "a min below its max"
            raise InputError(f"{what} has {key} = {list(pair)}, but needs {cause}.")
        if self.points is not None and not (type(self.points) is int and 2 <= self.points <= MAX_POINTS):
            raise InputError(f"{what} needs from 2 to {MAX_POINTS} points, not {self.points!r}.")

    @property
    def mean(self) -> float:
        return self.normal[0] if self.normal else float(np.mean(self.uniform or ()))

    @property
    def std(self) -> float:
        return self.normal[1] if self.normal else float(np.diff(self.uniform or ())[0]) / math.sqrt(12)

    def gauss_rule(self, points: int) -> tuple[Vector, Vector]:
        """Nodes in standard deviations from the mean, and their probabilities."""
        if self.normal:
            nodes, weights = np.polynomial.hermite_e.hermegauss(points)
        else:
            nodes, weights = np.polynomial.legendre.leggauss(points)
            nodes = math.sqrt(3) * nodes
        return nodes, weights / weights.sum()


class Case(NamedTuple):
    """One simulation of a design: an operating point, at one node of the quadrature."""

    point: str  # empty without operating points
    node: int | None  # None without uncertain inputs
    inputs: Mapping[str, Any]
    weight: float

    @property
    def name(self) -> str:
        """Such as "cruise", "cruise.3" or "3"."""
        return ".".join(filter(None, [self.point, "" if self.node is None else str(self.node + 1)]))


def cases(points: Sequence[OperatingPoint], uncertain: Sequence[UncertainInput]) -> list[Case]:
    """With neither, the one case has no name and no inputs."""
    names = [each.name for each in uncertain]
    for point in points:
        for name in point.inputs.keys() & names:
            raise InputError(
                f'[uncertain] "{name}" is also set by [conditions.{point.name}]. Keep one of them.'
            )
    nodes, weights = _quadrature(uncertain, max(len(points), 1))
    values = [each.mean for each in uncertain] + nodes * [each.std for each in uncertain]
    return [
        Case(name, node if uncertain else None, {**inputs, **dict(zip(names, row, strict=True))}, weight)
        for name, inputs in [(each.name, each.inputs) for each in points] or [("", {})]
        for node, (row, weight) in enumerate(zip(values.tolist(), weights.tolist(), strict=True))
    ]


def _quadrature(uncertain: Sequence[UncertainInput], repeats: int) -> tuple[Matrix, Vector]:
    size = len(uncertain)
    counts = [each.points or _POINTS.get(size, 3) for each in uncertain]
    on_grid = size <= max(_POINTS) or any(each.points for each in uncertain)
    if (total := repeats * (math.prod(counts) if on_grid else 2 * size)) > MAX_CASES:
        raise InputError(
            f"[{'uncertain' if uncertain else 'conditions'}] would take {float(min(total, 10**99)):g} simulations "
            f"for each design. The most is {MAX_CASES}."
        )
    if not on_grid:
        return _stroud(size), np.full(2 * size, 0.5 / size)
    rules = [each.gauss_rule(count) for each, count in zip(uncertain, counts, strict=True)]
    nodes = np.array(list(product(*(nodes for nodes, _ in rules))))
    return nodes, np.array([math.prod(each) for each in product(*(weights for _, weights in rules))], float)


def _stroud(size: int) -> Matrix:
    """The 2n equally weighted nodes of degree 3 (Stroud 1957; Xiu 2008). All lie within a uniform input's range."""
    steps = np.arange(1, 2 * size + 1)[:, None]
    angles = steps * (2 * np.arange(size // 2) + 1) * np.pi / size
    odd = (-1.0) ** steps * np.ones(size % 2)
    return np.hstack([math.sqrt(2) * np.cos(angles), math.sqrt(2) * np.sin(angles), odd])


def check_name(table: str, name: object) -> None:
    """Such a name becomes part of responses' names and of folders'."""
    if not (isinstance(name, str) and _NAME.fullmatch(name)) or name.endswith("-gradient"):
        raise InputError(
            f"[{table}] cannot have the name {str(name)[:80]!r}. Use up to 64 letters, digits and underscores."
        )


def _finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _plain(place: str, key: object, value: Any) -> Any:
    """As JSON would give it back, so that a stored condition equals the one given."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(key, str):
        if isinstance(value, Mapping):
            return {inner: _plain(place, inner, each) for inner, each in value.items()}
        if isinstance(value, list | tuple):
            return [_plain(place, key, each) for each in value]
        if isinstance(value, str | bool) or _finite(value):
            return value
    raise InputError(f"{place} {key} = {repr(value)[:80]}, which is neither a finite number nor text.")
