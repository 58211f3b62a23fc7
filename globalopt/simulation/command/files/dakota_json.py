"""The JSON form of Dakota's parameters and results files. Errors continue a sentence that names the file."""

import json
import re
from collections.abc import Sequence
from typing import Any

from globalopt.errors import SimulationError, suggestion
from globalopt.problem.variable import Design
from globalopt.tables.names import match_name


def parameters(
    values: Design, continuous: int, functions: Sequence[str], evaluation: int, request: int
) -> str:
    """The first `continuous` of the values are those that gradients refer to."""
    document = {
        "analysis_components": [],
        "derivative_variables": list(range(1, continuous + 1)),
        "eval_id": str(evaluation),
        "metadata": [],
        "responses": [{"active_set": request, "label": name} for name in functions],
        "variables": [{"label": name, "value": value} for name, value in values.items()],
    }
    return json.dumps(document, indent=4, ensure_ascii=False)


def results(
    text: str, functions: Sequence[str], wants_values: int, wants_gradients: int
) -> tuple[list[str], list[list[str]]]:
    """Values and gradients as text, in the order of `functions`. Dakota also takes numbers in quotes."""
    document = _document(text)
    values = [_text(each) for each in _labelled(document, "functions", functions)] if wants_values else []
    try:
        rows = _labelled(document, "gradients", functions)
        for name, row in zip(functions, rows, strict=True):
            if not isinstance(row, list):
                raise SimulationError(f'has a gradient of "{name}" that is not a list')
    except SimulationError:
        if wants_gradients:
            raise
        rows = []
    return values, [[_text(each) for each in row] for row in rows]


def _document(text: str) -> dict[str, Any]:
    if re.match(r"\s*fail", text, re.I):
        raise SimulationError(f"reports a failure: {' '.join(text.split())[:200]}")
    try:
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise SimulationError(f"is not JSON: {error.msg} on line {error.lineno}") from None
    except RecursionError:
        document = None
    if not isinstance(document, dict):
        raise SimulationError('holds no JSON object such as {"functions": {"drag": 0.01}}')
    # Dakota heeds only a plain true, but a driver that writes "true" or 1 means the same.
    if str(document.get("fail")).lower() not in ("none", "false", "0", ""):
        raise SimulationError("reports a failure")
    return document


def _labelled(document: dict[str, Any], key: str, functions: Sequence[str]) -> list[Any]:
    if not isinstance(table := document.get(key), dict):
        raise SimulationError(f'has no object "{key}"')
    found = []
    for name in functions:
        if (label := match_name(name, table)) is None:
            known = suggestion(name, table, "It has").removesuffix(".")
            raise SimulationError(f'has no "{name}" under "{key}". {known}')
        found.append(table[label])
    return found


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)
