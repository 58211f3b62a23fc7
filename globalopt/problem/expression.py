"""Arithmetic on named numbers, as users write it in a study file. It is parsed, and never run as code."""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Vector
from ..errors import InputError, suggestion

MAX_LENGTH = 20_000  # characters
MAX_DEPTH = 50  # brackets, calls, signs and powers within each other


class DomainError(ArithmeticError):
    """An expression has no finite value here, as with the root of a negative number."""


class _Operation(NamedTuple):
    arguments: int  # 0 for any number
    value: Callable[..., Any]
    partials: Callable[..., Any]  # from the value and the arguments, one for each argument


def _unary(value: Callable[..., Any], slope: Callable[[Any, Any], Any]) -> _Operation:
    return _Operation(1, value, lambda y, x: (slope(y, x),))


def _first_equal(y: float, *arguments: float) -> list[float]:
    first = arguments.index(y)
    return [float(place == first) for place in range(len(arguments))]


_POWER = _Operation(
    2, np.power, lambda y, a, b: (b * a ** (b - 1) if b else 0.0, y * np.log(a) if y else 0.0)
)
_OPERATORS = {
    "+": _Operation(2, np.add, lambda y, a, b: (1.0, 1.0)),
    "-": _Operation(2, np.subtract, lambda y, a, b: (1.0, -1.0)),
    "*": _Operation(2, np.multiply, lambda y, a, b: (b, a)),
    "/": _Operation(2, np.divide, lambda y, a, b: (1 / b, -y / b)),
    "**": _POWER,
    "negative": _unary(np.negative, lambda y, x: -1.0),
}
_FUNCTIONS = {
    "abs": _unary(np.abs, lambda y, x: np.sign(x)),
    "sqrt": _unary(np.sqrt, lambda y, x: 0.5 / y),
    "cbrt": _unary(np.cbrt, lambda y, x: 1 / (3 * y * y)),
    "exp": _unary(np.exp, lambda y, x: y),
    "log": _unary(np.log, lambda y, x: 1 / x),
    "ln": _unary(np.log, lambda y, x: 1 / x),
    "log2": _unary(np.log2, lambda y, x: 1 / (x * math.log(2))),
    "log10": _unary(np.log10, lambda y, x: 1 / (x * math.log(10))),
    "sin": _unary(np.sin, lambda y, x: np.cos(x)),
    "cos": _unary(np.cos, lambda y, x: -np.sin(x)),
    "tan": _unary(np.tan, lambda y, x: 1 + y * y),
    "asin": _unary(np.arcsin, lambda y, x: 1 / np.sqrt(1 - x * x)),
    "acos": _unary(np.arccos, lambda y, x: -1 / np.sqrt(1 - x * x)),
    "atan": _unary(np.arctan, lambda y, x: 1 / (1 + x * x)),
    "sinh": _unary(np.sinh, lambda y, x: np.cosh(x)),
    "cosh": _unary(np.cosh, lambda y, x: np.sinh(x)),
    "tanh": _unary(np.tanh, lambda y, x: 1 - y * y),
    "radians": _unary(np.radians, lambda y, x: math.pi / 180),
    "degrees": _unary(np.degrees, lambda y, x: 180 / math.pi),
    "atan2": _Operation(2, np.arctan2, lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b))),
    "pow": _POWER,
    "hypot": _Operation(0, lambda *x: reduce(np.hypot, x), lambda y, *x: [each / (y or 1.0) for each in x]),
    "min": _Operation(0, lambda *x: reduce(np.minimum, x), _first_equal),
    "max": _Operation(0, lambda *x: reduce(np.maximum, x), _first_equal),
}
_OPERATIONS = _OPERATORS | _FUNCTIONS
_MOMENTS = ("mean", "std")

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*(?:\.\w+|\[\s*[0-9]+\s*\])*)
      | `(?P<quoted>[^`]+)`
      | (?P<symbol>\*\*|\S)""",
    re.VERBOSE,
)
# As word processors and web pages print them.
_SYMBOLS = {"^": "**", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u00f7": "/"}
_HINTS = dict.fromkeys("<>=\u2264\u2265", " Give limits as min, max or equals, beside the expression.") | {
    "[": " An element is written as x[3], counting from 0.",
    "`": " A name in backticks needs one at each end.",
    ",": " Decimals take a point.",
}


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


class _Step(NamedTuple):
    """A number, a name, or an operation on the results of earlier steps."""

    what: float | str
    arguments: tuple[int, ...] = ()


class Expression:
    """A formula such as `0.75 * cruise.cd + max(x[0], 2)^2`.

    `names` are those that it uses, in order. Any name may stand in backticks. `mean(cd)` and `std(cd)` are names
    too, and `pi` is the number. Bad text raises an `InputError`, to which the caller adds the file and the key.
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f'An expression is text, such as "2 * a + b", not {text!r}.')
        if len(text) > MAX_LENGTH:
            raise InputError(f"The expression has {len(text)} characters. The most is {MAX_LENGTH}.")
        self.text = text
        self._steps = _Parser(text).parse()
        leaves = (step.what for step in self._steps if not step.arguments)
        self.names = tuple(dict.fromkeys(each for each in leaves if isinstance(each, str)))

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._steps == other._steps

    def __hash__(self) -> int:
        return hash(self._steps)

    def evaluate(self, values: Mapping[str, Any]) -> tuple[float, dict[str, float]]:
        """The value, and its partial derivative by each of `names`.

        Raises `DomainError` where there is no finite value. A partial may be infinite or NaN where the value is
        finite, as that of sqrt(x) is at 0. At a tie, min and max follow the first argument.
        """
        with np.errstate(all="ignore"):
            results = self._results(values)
            for step, result in zip(self._steps, results, strict=True):
                if not math.isfinite(result):
                    raise DomainError(f"{_described(step, results)} has no finite value.")
            # Reverse mode, so that the cost does not grow with the number of names.
            partials = dict.fromkeys(self.names, 0.0)
            weights = [0.0] * (len(results) - 1) + [1.0]
            for place in reversed(range(len(results))):
                (what, arguments), weight = self._steps[place], weights[place]
                if not (weight and isinstance(what, str)):
                    continue
                if not arguments:
                    partials[what] += float(weight)
                    continue
                slopes = _OPERATIONS[what].partials(results[place], *(results[each] for each in arguments))
                for argument, slope in zip(arguments, slopes, strict=True):
                    weights[argument] = weight * slope if slope else 0.0
        return float(results[-1]), partials

    def evaluate_many(self, columns: Mapping[str, Vector]) -> Vector:
        """The values for arrays of the same shape, with NaN where `evaluate` would raise."""
        with np.errstate(all="ignore"):
            results = self._results(columns)
        return np.where(reduce(np.logical_and, map(np.isfinite, results)), results[-1], np.nan)

    def _results(self, values: Mapping[str, Any]) -> list[Any]:
        results: list[Any] = []
        for what, arguments in self._steps:
            if arguments:
                results.append(_OPERATIONS[str(what)].value(*(results[each] for each in arguments)))
            else:
                results.append(np.float64(values[what] if isinstance(what, str) else what))
        return results


def _described(step: _Step, results: list[Any]) -> str:
    numbers = [f"{results[each]:g}" for each in step.arguments]
    if not numbers:
        return f'"{step.what}"'
    return f" {step.what} ".join(numbers) if step.what in _OPERATORS else f"{step.what}({', '.join(numbers)})"


class _Parser:
    """Recursive descent, with Python's precedence. Each method returns the place of the step with its result."""

    def __init__(self, text: str) -> None:
        self._text = text
        tokens = [_Token(str(m.lastgroup), m[str(m.lastgroup)], m.start()) for m in _TOKEN.finditer(text)]
        self._tokens = [_Token("end", "", len(text)), *reversed(tokens)]
        self._steps: list[_Step] = []

    def parse(self) -> tuple[_Step, ...]:
        if len(self._tokens) == 1:
            raise InputError("The expression is empty.")
        self._sum(0)
        if self._tokens[-1].kind != "end":
            raise self._unexpected("an operator such as *")
        return tuple(self._steps)

    def _sum(self, depth: int) -> int:
        left = self._product(depth)
        while symbol := self._take("+", "-"):
            left = self._add(symbol, left, self._product(depth))
        return left

    def _product(self, depth: int) -> int:
        left = self._factor(depth)
        while symbol := self._take("*", "/"):
            left = self._add(symbol, left, self._factor(depth))
        return left

    def _factor(self, depth: int) -> int:
        if depth > MAX_DEPTH:
            raise self._error(self._tokens[-1], f"it is nested more than {MAX_DEPTH} deep.")
        if sign := self._take("+", "-"):
            operand = self._factor(depth + 1)
            return self._add("negative", operand) if sign == "-" else operand
        base = self._operand(depth)
        return self._add("**", base, self._factor(depth + 1)) if self._take("**") else base

    def _operand(self, depth: int) -> int:
        if self._take("("):
            inner = self._sum(depth + 1)
            self._close()
            return inner
        if self._tokens[-1].kind in ("symbol", "end"):
            raise self._unexpected('a number, a name or "("')
        token = self._tokens.pop()
        if token.kind == "number":
            if not math.isfinite(number := float(token.text)):
                raise self._error(token, "the number is too large.")
            return self._add(number)
        if token.kind == "name" and self._take("("):
            return self._moment(token) if token.text in _MOMENTS else self._call(token, depth)
        return self._add(math.pi if token[:2] == ("name", "pi") else _name(token))

    def _call(self, function: _Token, depth: int) -> int:
        name = function.text
        if name not in _FUNCTIONS:
            hint = suggestion(name.rpartition(".")[2], [*_FUNCTIONS, *_MOMENTS], "The functions are")
            raise self._error(function, f'"{name[:60]}" is no function. {hint}')
        arguments = [self._sum(depth + 1)]
        while self._take(","):
            arguments.append(self._sum(depth + 1))
        self._close()
        wanted = _FUNCTIONS[name].arguments
        if len(arguments) != (wanted or max(len(arguments), 2)):
            count = ("two or more arguments", "one argument", "two arguments")[wanted]
            raise self._error(function, f"{name} takes {count}, not {len(arguments)}.")
        return self._add(name, *arguments)

    def _moment(self, function: _Token) -> int:
        token = self._tokens.pop()
        if token.kind not in ("name", "quoted") or not self._take(")"):
            hint = "Give an expression a name of its own in [derived] first."
            raise self._error(function, f"{function.text} takes one name, as in {function.text}(cd). {hint}")
        return self._add(f"{function.text}({_name(token)})")

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected('an operator or ")"')

    def _take(self, *symbols: str) -> str | None:
        kind, text, _ = self._tokens[-1]
        if kind != "symbol" or (symbol := _SYMBOLS.get(text, text)) not in symbols:
            return None
        self._tokens.pop()
        return symbol

    def _add(self, what: float | str, *arguments: int) -> int:
        self._steps.append(_Step(what, arguments))
        return len(self._steps) - 1

    def _unexpected(self, wanted: str) -> InputError:
        token = self._tokens[-1]
        found = "it ends" if token.kind == "end" else f'it has "{token.text[:60]}"'
        return self._error(token, f"{found} where {wanted} should be.{_HINTS.get(token.text, '')}")

    def _error(self, token: _Token, cause: str) -> InputError:
        first, last = max(token.place - 40, 0), token.place + 40
        shown = (
            "..." * (first > 0) + " ".join(self._text[first:last].split()) + "..." * (last < len(self._text))
        )
        return InputError(f'The expression "{shown}" is wrong at character {token.place + 1}: {cause}')


def _name(token: _Token) -> str:
    return token.text if token.kind == "quoted" else "".join(token.text.split())
