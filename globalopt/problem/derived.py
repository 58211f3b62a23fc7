"""What a name in the objective, a constraint or a derived response stands for, with its value and derivatives.

A name is read at a place: an operating point and a node of the quadrature, either of which may be left open.
`cruise.cd` fixes the first, and `mean(cd)` runs over the second.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from ..errors import InputError, response_suggestion, suggestion
from .expression import DomainError, Expression
from .operating import Case
from .variable import Design, Variable

MAX_DERIVED = 1_000
MAX_CHAIN = 50  # derived responses, each of which uses the next
_AGREEMENT = 1e-6  # relative; within it a response is the same at all operating points
_MOMENT = re.compile(r"(mean|std)\((.+)\)(\[\d+\])?")  # an array's moments are an array

# By case and response. A variable has the case None.
Partials: TypeAlias = dict[tuple[str | None, str], float]


@dataclass(frozen=True)
class Derived:
    name: str
    expression: str

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise InputError(f"[derived] needs text as a name, not {self.name!r}.")
        self.parsed  # noqa: B018 (checks it)

    @cached_property
    def parsed(self) -> Expression:
        try:
            return Expression(self.expression)
        except InputError as error:
            raise InputError(f'[derived] "{self.name}": {error}') from None


class UnknownNameError(InputError):
    """The simulation does not return a response that is used."""


class AmbiguousNameError(InputError):
    """A response is named without its operating point, and differs between them."""


class Term(NamedTuple):
    name: str
    point: str = ""
    node: int | None = None
    in_expression: bool = False  # only there may it name a variable


class Meaning(NamedTuple):
    kind: Literal["variable", "input", "response", "formula", "mean", "std", "common"]
    term: Term
    operands: Sequence[Term] = ()


class Names:
    """`declared` are the simulation's responses, where those are known before it runs."""

    def __init__(
        self,
        variables: Iterable[Variable],
        cases: Sequence[Case],
        derived: Iterable[Derived],
        declared: Collection[str] = (),
    ) -> None:
        self.derived = {each.name: each.parsed for each in derived}
        self.cases = {(case.point, case.node): case for case in cases}
        self.points = [point for point in dict.fromkeys(case.point for case in cases) if point]
        self.weights = [
            case.weight for case in cases if case.node is not None and case.point == cases[0].point
        ]
        self._variables = {each.name: each for each in variables}
        self._declared = declared
        self._meanings: dict[Term, Meaning] = {}

    def check(self, used: Mapping[str, str]) -> None:
        """Refuses all that is wrong without a run. `used` gives the table of each name that the problem uses."""
        if len(self.derived) > MAX_DERIVED:
            raise InputError(f"[derived] has {len(self.derived)} entries. The most is {MAX_DERIVED}.")
        for case in self.cases.values():
            for name in case.inputs.keys() & self._variables.keys():
                shared = all(name in other.inputs for other in self.cases.values())
                table = "uncertain" if case.node is not None and shared else f"conditions.{case.point}"
                raise InputError(
                    f'[{table}] "{name}" is a variable, which the search sets. Give the simulation another input.'
                )
        for name in self.derived:
            if name in self._variables or name in self._declared:
                taken = "a variable" if name in self._variables else "a response of the simulation"
                raise InputError(f'[derived] "{name}" is already {taken}. Choose another name.')
        lengths: dict[str, int] = {}
        for name in self.derived:
            self._chain([name], lengths)
        for name, place in self.places(used).items():
            try:
                for where, response in self.sources([name]):
                    if self._declared and not self._is_declared(response):
                        raise self.unknown(response, where, self._declared)
            except InputError as error:
                raise InputError(f"{place} {error}") from None

    def places(self, used: Mapping[str, str]) -> dict[str, str]:
        """Where in a study file each derived or used name stands."""
        places = {name: f'[derived] "{name}"' for name in self.derived}
        return places | {name: f"[{table}]" for name, table in used.items() if name not in places}

    def sources(self, names: Iterable[str]) -> Iterator[tuple[str, str]]:
        """The cases and the simulation's own responses that these names rest on."""
        stack, seen = [Term(name) for name in names][::-1], set()
        while stack:
            if (term := stack.pop()) not in seen:
                seen.add(term)
                kind, term, operands = self.meaning(term)
                stack += reversed(operands)
                if kind == "response":
                    yield self.case(term).name, term.name

    def case(self, term: Term) -> Case:
        return self.cases[term.point, term.node]

    def meaning(self, term: Term) -> Meaning:
        if term not in self._meanings:
            self._meanings[term] = self._read(term)
        return self._meanings[term]

    def unknown(self, name: str, case: str, returned: Iterable[str]) -> UnknownNameError:
        wholes = dict.fromkeys(each.partition("[")[0] for each in returned)
        hint = response_suggestion(name, [*wholes, *self.derived, *self._variables], "The names are")
        where = f' at "{case}"' if case else ""
        return UnknownNameError(f'names "{name}", which the simulation does not return{where}. {hint}')

    def _is_declared(self, response: str) -> bool:
        return response in self._declared or response.partition("[")[0] in self._declared

    def _read(self, term: Term) -> Meaning:
        name, point, node, in_expression = term
        if name in self.derived:
            operands = [Term(each, point, node, True) for each in self.derived[name].names]
            return Meaning("formula", term, operands)
        if in_expression and name in self._variables and name not in self._declared:
            if any(isinstance(each, str) for each in self._variables[name].choices):
                raise InputError(f'names "{name}", whose choices are text.')
            return Meaning("variable", term)
        if moment := _MOMENT.fullmatch(name):
            if not self.weights:
                raise InputError(f'names "{name}", but [uncertain] has no input to take it over.')
            inner = term._replace(name=moment[2] + (moment[3] or ""))
            return self._over_nodes("std" if moment[1] == "std" else "mean", inner)
        prefix, dot, rest = name.partition(".")
        if dot and prefix in self.points:
            return self.meaning(Term(rest, prefix, node))
        if self.points and not point:
            if dot and not self._is_declared(name):
                hint = suggestion(prefix, self.points, "The conditions are")
                raise InputError(f'names "{name}", but "{prefix}" is no condition. {hint}')
            return Meaning("common", term, [Term(name, each, node) for each in self.points])
        if self.weights and node is None:
            return self._over_nodes("mean", term)
        if name in (inputs := self.case(term).inputs) and name not in self._declared:
            if not isinstance(inputs[name], int | float):
                raise InputError(f'names "{name}", which is {inputs[name]!r}, and no number.')
            return Meaning("input", term)
        return Meaning("response", term)

    def _over_nodes(self, kind: Literal["mean", "std"], term: Term) -> Meaning:
        return Meaning(kind, term, [term._replace(node=node) for node in range(len(self.weights))])

    def _chain(self, path: list[str], lengths: dict[str, int]) -> int:
        """The longest chain of derived responses from the last of `path`. Refuses a cycle."""
        name = path[-1]
        if name in path[:-1]:
            cycle = " -> ".join(path[path.index(name) :])
            raise InputError(f'[derived] "{name}" is defined by itself, in a cycle: {cycle}.')
        if name not in lengths and len(path) <= MAX_CHAIN:
            inner = (each for each in map(self._bare, self.derived[name].names) if each in self.derived)
            lengths[name] = 1 + max((self._chain([*path, each], lengths) for each in inner), default=0)
        if len(path) - 1 + lengths.get(name, 1) > MAX_CHAIN:
            raise InputError(f'[derived] "{path[0]}" rests on a chain of more than {MAX_CHAIN} others.')
        return lengths[name]

    def _bare(self, name: str) -> str:
        """Without its moment and its operating point."""
        while name not in self.derived:
            prefix, dot, rest = name.partition(".")
            if moment := _MOMENT.fullmatch(name):
                name = moment[2]
            elif dot and prefix in self.points:
                name = rest
            else:
                break
        return name


class Values:
    """The names at one design. `responses` are by case."""

    def __init__(self, names: Names, design: Design, responses: Mapping[str, Mapping[str, float]]) -> None:
        self._names, self._design, self._responses = names, design, responses
        self._known: dict[Term, tuple[float, Partials]] = {}

    def of(self, name: str) -> tuple[float, Partials]:
        """Raises `UnknownNameError`, `AmbiguousNameError` or `DomainError`."""
        return self._at(Term(name))

    def members(self, name: str) -> list[str]:
        """Itself, or its elements if it is an array."""
        elements: list[str] = []
        try:
            while name not in self._names.derived:
                self.of(element := f"{name}[{len(elements)}]")
                elements.append(element)
        except UnknownNameError:
            pass
        return elements or [name]

    def _at(self, term: Term) -> tuple[float, Partials]:
        if term not in self._known:
            self._known[term] = self._compute(*self._names.meaning(term))
        return self._known[term]

    def _compute(self, kind: str, term: Term, operands: Sequence[Term]) -> tuple[float, Partials]:
        if kind == "variable":
            return float(self._design[term.name]), {(None, term.name): 1.0}
        if kind == "input":
            return float(self._names.case(term).inputs[term.name]), {}
        if kind == "response":
            returned = self._responses.get(case := self._names.case(term).name, {})
            if term.name not in returned:
                raise self._names.unknown(term.name, case, returned)
            return returned[term.name], {(case, term.name): 1.0}
        found = [self._at(each) for each in operands]
        value, slopes = self._combine(kind, term, [each for each, _ in found])
        partials: Partials = {}
        for slope, (_, inner) in zip(slopes, found, strict=False):
            for key, each in inner.items():
                partials[key] = partials.get(key, 0.0) + (slope * each if slope else 0.0)
        return value, partials

    def _combine(self, kind: str, term: Term, values: list[float]) -> tuple[float, Iterable[float]]:
        """The value, and its derivative by each operand."""
        if kind == "formula":
            expression = self._names.derived[term.name]
            value, slopes = expression.evaluate(dict(zip(expression.names, values, strict=True)))
            return value, slopes.values()
        if kind == "common":
            if not math.isclose(min(values), max(values), rel_tol=_AGREEMENT):
                raise AmbiguousNameError(
                    f'names "{term.name}", which differs between the conditions, from {min(values):g} to '
                    f'{max(values):g}. Say which is meant, as in "{self._names.points[0]}.{term.name}".'
                )
            return values[0], [1.0]
        # About the first value, so that a response that does not vary keeps every digit and has no spread.
        weights, offsets = self._names.weights, [each - values[0] for each in values]
        shift = sum(weight * offset for weight, offset in zip(weights, offsets, strict=True))
        pairs = [(weight, offset - shift) for weight, offset in zip(weights, offsets, strict=True)]
        std = math.hypot(*(math.sqrt(weight) * deviation for weight, deviation in pairs))
        if not math.isfinite(shift + std):
            raise DomainError(f"{kind}({term.name}) has no finite value.")
        if kind == "mean":
            return values[0] + shift, weights
        return std, [weight * deviation / (std or 1.0) for weight, deviation in pairs]
