"""The parameters and results files of a Dakota analysis driver."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from globalopt.errors import InputError, SimulationError
from globalopt.problem.formulation import Formulation
from globalopt.problem.variable import Design, Value, Variable
from globalopt.tables.names import match_name
from globalopt.tables.numbers import number, stands_for_number

from . import dakota_json
from .output import read_output
from .sources import about

PARAMETERS, RESULTS = "params.in", "results.out"
# Bits of the active set vector.
VALUE, GRADIENT = 1, 2

# A bracket within a word belongs to a label such as r[0]. The last gradient or Hessian may be cut short.
_TOKEN = re.compile(
    r"(?P<hessian>\[\s*\[[^\]]*\]?\s*\]?)|\[(?P<gradient>[^\]]*)(?P<closed>\])?|[A-Za-z_][^\s\[]*\[\d+\]|[^\s\[]+"
)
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
    parameters_format: str
    results_format: str

    @classmethod
    def of(
        cls,
        formulation: Formulation,
        functions: Sequence[str] | None,
        parameters_format: str,
        results_format: str,
    ) -> "Dakota":
        if not functions:
            constraints = sorted(formulation.constraints, key=lambda each: each.equals is not None)
            names = [each.response for each in formulation.objectives] + [
                each.response for each in constraints
            ]
            functions = list(dict.fromkeys(names))
            if formulation.objective.goal == "least_squares":
                terms = ", ".join(f'"{functions[0]}[{index}]"' for index in range(2))
                raise InputError(f"[simulation] needs the terms of the sum: responses = [{terms}, ...].")
        texts = [text for each in formulation.variables for text in (each.name, *each.choices)]
        for text in () if parameters_format == results_format == "json" else (*texts, *functions):
            if isinstance(text, str) and not re.fullmatch(r'[^\s"{}=]+', text):
                raise InputError(
                    f"[simulation] {text!r} cannot stand in a Dakota parameters file, whose names and values "
                    "hold no blank, quote, brace or equals sign."
                )
        return cls(sorted(formulation.variables, key=_group), functions, parameters_format, results_format)

    @property
    def _continuous(self) -> list[str]:
        return [variable.name for variable in self.variables if not variable.count]

    def parameters(self, design: Design, evaluation: int, request: int) -> str:
        values = {
            each.name: (float, int, int, str, float)[_group(each)](design[each.name])
            for each in self.variables
        }
        if self.parameters_format == "json":
            return dakota_json.parameters(values, len(self._continuous), self.functions, evaluation, request)
        line = _aprepro_line if self.parameters_format == "aprepro" else _standard_line
        return "".join(f"{' ' * 20}{line(*entry)}\n" for entry in self._entries(values, evaluation, request))

    def _entries(self, values: Design, evaluation: int, request: int) -> Iterator[tuple[str, Value]]:
        def title(name: str) -> str:
            return _COUNTS[name] if self.parameters_format == "aprepro" else name

        yield title("variables"), len(self.variables)
        yield from values.items()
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
            if self.results_format == "json":
                values, rows = dakota_json.results(text, self.functions, request & VALUE, request & GRADIENT)
                labels = list(self.functions)
            else:
                values, labels, rows = self._parts(text)
            order = self._order(labels)
            if request & VALUE and not values:
                raise SimulationError("holds no values")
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

    def gradient_request(self, solved: Path) -> int:
        """Only JSON labels gradients. Unless the values came in the functions' order, they are needed again."""
        if self.results_format == "json":
            return GRADIENT
        with suppress(SimulationError):
            if list(self._order(self._parts(read_output(solved / RESULTS))[1])) == list(self.functions):
                return GRADIENT
        return VALUE | GRADIENT

    def _parts(self, text: str) -> tuple[list[str], list[str], list[list[str]]]:
        """Values, a label or "" for each, and gradients, in the grammar of Dakota's `Response::read`."""
        if re.match(r"\s*fail", text, re.I):
            raise SimulationError(f"reports a failure: {' '.join(text.split())[:200]}")
        if text.lstrip().startswith("{"):
            raise SimulationError('looks like JSON. Set results_format = "json"')
        values: list[str] = []
        labels: list[str] = []
        rows, in_brackets, end = [], False, 0
        for token in _TOKEN.finditer(text):
            word, same_line, end = token[0], "\n" not in text[end : token.start()], token.end()
            if word.startswith("["):
                in_brackets, words = True, re.findall(r"[^\s\[\],]+(?:,\d+)?", word)
                if token["closed"]:
                    rows.append(words)
                if not words or any(map(stands_for_number, words)):
                    continue
            elif not re.search("[!-~]", word):
                continue
            elif stands_for_number(word) and not in_brackets:
                values.append(word)
                labels.append("")
                continue
            elif labels and not labels[-1] and not in_brackets and self._is_label(word, same_line):
                labels[-1] = word
                continue
            line = text.count("\n", 0, token.start())
            shown = " ".join(text.split("\n")[line].split())[:200]
            raise SimulationError(
                f'holds "{shown}" on line {line + 1}. It may hold only values, each with at most one label after '
                "it, and then gradients in brackets"
            )
        return values, labels, rows

    def _is_label(self, word: str, same_line: bool) -> bool:
        """Dakota would also take "Killed" on the next line for one, and "FAIL" after a value."""
        return (same_line and word.lower() not in ("fail", "failed")) or bool(
            match_name(word, self.functions)
        )

    def _order(self, labels: Sequence[str]) -> Sequence[str]:
        """By position, as in Dakota, unless the labels name every function."""
        named = {match_name(name, labels): name for name in self.functions}
        if None not in named and len(named) == len(self.functions) and len(set(labels)) == len(labels):
            return [named.get(label, label) for label in labels]
        for label, name in zip(labels, self.functions, strict=False):
            if (
                named.get(label, name) != name
                and labels.count(label) == 1
                and len(labels) == len(self.functions)
            ):
                raise SimulationError(
                    f'has the label "{label}" in the place of "{name}". List the functions under responses in '
                    "the driver's order, or label every value with its name"
                )
        return self.functions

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
    if not (listed := variable.choices or variable.levels):
        return 1 if variable.integer else 4 if variable.step else 0
    if any(isinstance(each, str) for each in listed):
        return 3
    return 2 if all(isinstance(each, int) for each in listed) else 4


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
