"""Says how a problem differs from the one that a store was made for."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..problem.encoding import Encoding
from ..problem.formulation import Formulation
from ..results.evaluation import Evaluation

# What tells the entries of a table apart, where that is not their name.
_KEYS = {"objectives": "goal", "constraints": "response"}


def formulation_change(stored: Formulation, current: Formulation) -> str | None:
    """The order of entries counts only for variables, which are the axes of the stored points."""
    before, after = _by_name(stored), _by_name(current)
    if change := first_change(before, after):
        return change
    return (
        None
        if list(before["variables"]) == list(after["variables"])
        else "the variables are in another order"
    )


def function_change(current: Formulation, stored: Iterable[Evaluation]) -> str | None:
    """A known constraint's function is not stored, so a change shows only in designs that it now rules out."""
    if any(each.function for each in current.known_constraints) and (known := Encoding(current).space.known):
        for evaluation in stored:
            if name := known.broken(evaluation.variables):
                return f'evaluation {evaluation.number} breaks known constraint "{name}"'
    return None


def _by_name(formulation: Formulation) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    for table, entries in formulation.describe().items():
        tables[table] = {}
        for entry in entries:
            name = entry.pop(_KEYS.get(table, "name"))
            while name in tables[table]:
                name += "'"
            tables[table][name] = entry
    return tables


def first_change(before: Any, after: Any, place: str = "") -> str | None:
    if not (isinstance(before, Mapping) and isinstance(after, Mapping)):
        if before == after:
            return None
        edited = place.endswith(".code")
        return f"{_named(place)} was {'edited' if edited else f'{before!r}, and is now {after!r}'}"
    for key in dict.fromkeys([*before, *after]):
        inner = f"{place}.{key}" if place else key
        if key not in before or key not in after:
            return f"{_named(inner)} was {'added' if key in after else 'removed'}"
        if change := first_change(before[key], after[key], inner):
            return change
    return None


def _named(place: str) -> str:
    """A command's inputs go by the names that the study gives them."""
    if (file := place.removeprefix("simulation.inputs.")) != place:
        return f'the file "{file.removesuffix(".code")}"'
    return place
