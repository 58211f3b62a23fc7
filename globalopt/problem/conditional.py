"""Variables that exist only with some values of others."""

import math
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import product

from ..errors import InputError, suggestion
from .variable import Design, Value, Variable

_MAX_COUNTED = 100_000  # combinations of the deciding variables, when designs are counted


class Conditions:
    """A variable that does not exist has a default value, so designs that differ only in it are one design.

    It also does not exist if one that its `when` names does not.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._variables = by_name = {each.name: each for each in variables}
        conditional = [each for each in variables if each.when]
        for variable in conditional:
            for name, values in (variable.when or {}).items():
                if cause := _fault(name, values, by_name):
                    raise InputError(f'[variables] "{variable.name}" has a when that {cause}')
        try:
            order = TopologicalSorter({each.name: each.when or {} for each in conditional}).static_order()
            self._ordered = [by_name[name] for name in order if by_name[name].when]
        except CycleError as error:
            raise InputError(f"[variables] when goes in a circle: {' -> '.join(error.args[1])}.") from None

    def absent(self, design: Design) -> dict[str, Value]:
        """The variables that do not exist in this design, with their default values."""
        found: dict[str, Value] = {}
        for each in self._ordered:
            if not (each.exists_in(design) and found.keys().isdisjoint(each.when or ())):
                start = each.decode(0.5) if each.start is None else each.start
                found[each.name] = each.nearest(start) if each.count else float(start)
        return found

    def designs(self) -> float:
        """How many distinct ones there are; infinite if a continuous variable can exist."""
        names = list({name: None for each in self._ordered for name in each.when or ()})
        deciding = [self._variables[name] for name in names]
        sizes = {
            name: 1 if each.fixed else float(each.count or math.inf) for name, each in self._variables.items()
        }
        if math.prod(each.positions for each in deciding) > _MAX_COUNTED:
            return math.prod(sizes.values())
        values = [
            {each.decode((i + 0.5) / each.positions) for i in range(each.positions)} for each in deciding
        ]
        counts = {}
        for combination in product(*values):
            design = dict(zip(names, combination, strict=True))
            absent = self.absent(design)
            free = (size for name, size in sizes.items() if name not in design and name not in absent)
            counts[tuple((design | absent)[name] for name in names)] = math.prod(free)
        return float(sum(counts.values()))


def _fault(name: str, values: Sequence[Value], variables: dict[str, Variable]) -> str | None:
    if name not in variables:
        return f'names "{name}", which is no variable. {suggestion(str(name), variables)}'
    if not (other := variables[name]).count:
        return f'names "{name}", which is continuous. It needs choices, levels, a step or integer.'
    if not values:
        return f'lists no value of "{name}".'
    for value in values:
        if not (other.takes(value) and other.nearest(value) == value):
            known = suggestion(str(value), map(str, other.choices)) if other.choices else ""
            return f'lists {value!r}, which "{name}" never takes. {known}'.strip()
    return None
