"""The parameters and results files of a Dakota analysis driver."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, SimulationError
from ...formulation import Formulation
from ...variable import Design, Value, Variable
from .numbers import number, stands_for_number
from .output import match_name, read_output
from .sources import about

PARAMETERS, RESULTS = "params.in", "results.out"
# Bits of the active set vector.
VALUE, GRADIENT = 1, 2

_HESSIAN = re.compile(r"\[\s*\[.*?\]\s*\]", re.S)
# A bracket within a word belongs to a label such as r[0].
_TOKEN = re.compile(r"[A-Za-z_]\w*\[\d+\]|\[([^\]]*)\]|[^\s\[]+|\[")
_COUNTS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


@dataclass(frozen=True)
class Dakota:
    variables: Sequence[Variable]  # in Dakota's order
    functions: Sequence[str]
    aprepro: bool

    @classmethod
    def of(cls, formulation: Formulation, functions: Sequence[str] | None, aprepro: bool) -> "Dakota":
        if not functions:
            constraints = sorted(formulation.constraints, key=lambda each: each.equals is not None)
            names = [formulation.objective.response, *(each.response for each in constraints)]
            functions = list(dict.fromkeys(names))
            if formulation.objective.goal == "least_squares":
                terms = ", ".join(f'"{functions[0]}[{index}]"' for index in range(2))
                raise InputError(f"[simulation] needs the terms of the sum: responses = [{terms}, ...].")
        texts = [text for each in formulation.variables for text in (each.name, *each.choices)]
        for text in (*texts, *functions):
            if isinstance(text, str) and not re.fullmatch(r'[^\s"{}=]+', text):
                raise InputError(
                    f"[simulation] {text!r} cannot stand in a Dakota parameters file, whose names and values "
                    "hold no blank, quote, brace or equals sign."
                )
        return cls(sorted(formulation.variables, key=_group), functions, aprepro)

    @property
    def _continuous(self) -> list[str]:
        return [variable.name for variable in self.variables if not variable.levels]

    def parameters(self, design: Design, evaluation: int, request: int) -> str:
        line = _aprepro_line if self.aprepro else _standard_line
        return "".join(f"{' ' * 20}{line(*entry)}\n" for entry in self._entries(design, evaluation, request))

    def _entries(self, design: Design, evaluation: int, request: int) -> Iterator[tuple[str, Value]]:
        def title(name: str) -> str:
            return _COUNTS[name] if self.aprepro else name

        yield title("variables"), len(self.variables)
        for variable in self.variables:
            value = design[variable.name]
            yield variable.name, (float, int, int, str, float)[_group(variable)](value)
        yield title("functions"), len(self.functions)
        yield from ((f"ASV_{index}:{name}", request) for index, name in enumerate(self.functions, 1))
        yield title("derivative_variables"), len(self._continuous)
        yield from ((f"DVV_{index}:{name}", index) for index, name in enumerate(self._continuous, 1))
        yield title("analysis_components"), 0
        yield title("eval_id"), evaluation
        yield title("metadata"), 0

    def read(self, folder: Path, request: int) -> tuple[dict[str, float], dict[str, dict[str, float]] | None]:
        """Values and gradients. A driver may ignore the active set vector, and write both each time."""
        with about(RESULTS):
            text = read_output(folder / RESULTS)
            if re.match(r"\s*fail", text, re.I):
                raise SimulationError(f"reports a failure: {' '.join(text.split())[:200]}")
            values, labels, rows = _parts(text)
            order = self._order(labels, len(values))
            if request & VALUE and len(values) != len(order):
                raise SimulationError(
                    f"holds {len(values)} values, but the functions are {', '.join(order)}. "
                    "If the driver has others, list them all in order under responses"
                )
        responses = {}
        for name, value in zip(order, values, strict=True) if request & VALUE else ():
            with about(f'"{name}" in {RESULTS}'):
                responses[name] = number(value)
        try:
            return responses, self._gradients(order, rows)
        except SimulationError:
            if request & GRADIENT:
                raise
            return responses, None

    def _order(self, labels: Sequence[str], count: int) -> Sequence[str]:
        """By position, as in Dakota, unless the labels name every function."""
        named = {match_name(name, labels): name for name in self.functions}
        if None in named or len(named) < len(self.functions) or len(set(labels)) != count:
            return self.functions
        return [named.get(label, label) for label in labels]

    def _gradients(self, order: Sequence[str], rows: Sequence[Sequence[str]]) -> dict[str, dict[str, float]]:
        if len(rows) != len(order):
            raise SimulationError(f"{RESULTS} holds {len(rows)} gradients in brackets, not {len(order)}.")
        gradients = {}
        for name, row in zip(order, rows, strict=True):
            with about(f'The gradient of "{name}" in {RESULTS}'):
                if len(row) != len(self._continuous):
                    raise SimulationError(f"has {len(row)} values, not {len(self._continuous)}")
                gradients[name] = dict(zip(self._continuous, map(number, row), strict=True))
        return gradients


def environment(home: Path) -> dict[str, str]:
    """Drivers count on Dakota to put their own folder and the one that it started in on the PATH."""
    path = os.pathsep.join([".", str(home), os.environ.get("PATH", os.defpath)])
    return {"DAKOTA_PARAMETERS_FILE": PARAMETERS, "DAKOTA_RESULTS_FILE": RESULTS, "PATH": path}


def _group(variable: Variable) -> int:
    """Dakota lists continuous variables, integer ranges, then sets of integers, strings and reals."""
    if not variable.choices:
        return int(variable.integer)
    if any(isinstance(choice, str) for choice in variable.choices):
        return 3
    return 2 if all(isinstance(choice, int) for choice in variable.choices) else 4


def _text(value: Value) -> str:
    if not isinstance(value, float):
        return str(value)
    # Dakota's 16 digits, and one more where the double needs it.
    return f"{value:.15e}" if float(f"{value:.15e}") == value else f"{value:.16e}"


def _standard_line(name: str, value: Value) -> str:
    return f"{_text(value):>23} {name}"


def _aprepro_line(name: str, value: Value) -> str:
    text = f'{" " * 21}"{value}"' if isinstance(value, str) else _text(value)
    return f"{{ {name:<15} = {text:>22} }}"


def _parts(text: str) -> tuple[list[str], list[str], list[list[str]]]:
    """Values, labels and gradients."""
    values: list[str] = []
    labels: list[str] = []
    rows = []
    for token in _TOKEN.finditer(_HESSIAN.sub(" ", text)):
        if token[1] is not None:
            rows.append([word.strip(",") for word in token[1].split() if word != ","])
        elif token[0] == "[":
            break  # a gradient that was cut short
        elif not rows and re.search("[!-~]", token[0]):
            (values if stands_for_number(token[0]) else labels).append(token[0])
    return values, labels, rows
