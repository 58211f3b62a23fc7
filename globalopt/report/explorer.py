"""The evaluations as columns, which the page's script sorts, filters, plots and models."""

import base64
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..results.evaluation import Evaluation
from ..results.result import Result
from ..simulation.command.folder import folders_of, log_tails
from .wording import COLOURS, STAND_IN

MAX_CELLS = 3_000_000
MAX_COLUMNS = 300  # of variables, and again of responses
MAX_LOGS = 300
_DOUBLE_CELLS = 300_000  # beyond these, numbers keep seven digits
_MAX_TEXT = 2_000
_SAMPLED = 200  # evaluations from which the responses' names are taken

# By case: its settings, and its result. A single study is the one case with no name.
Cases = Mapping[str, tuple[Mapping[str, Any], Result]]


def explorer_data(cases: Cases, max_cells: int = MAX_CELLS, max_logs: int = MAX_LOGS) -> dict[str, Any]:
    """JSON values. If there are too many evaluations, the latest stay, with the start, the best and the front."""
    results = [result for _, result in cases.values()]
    variables = list(
        {each.name: each for result in results for each in result.formulation.variables}.values()
    )
    variables = [each for each in variables if not each.fixed or len(results) > 1][:MAX_COLUMNS]
    responses = _response_names(results)
    room = max_cells // (len(variables) + len(responses) + 8) // max(len(cases), 1)
    kept = {name: _kept(result, room) for name, (_, result) in cases.items()}
    rows = [each for part in kept.values() for each in part]
    owners = [name for name, part in kept.items() for _ in part]
    kind = "<f8" if len(rows) * (len(variables) + len(responses)) <= _DOUBLE_CELLS else "<f4"
    marked = {id(each): "front" for result in results for each in result.front}
    marked |= {id(result.best): "best" for result in results}
    columns = [_numbers("number", "number", [each.number for each in rows], "<f8")]
    for key in dict.fromkeys(key for settings, _ in cases.values() for key in settings):
        columns.append(_either(key, "setting", [cases[name][0].get(key) for name in owners]))
    columns += [_texts("case", "case", owners)] * any(cases)
    columns.append(_texts("state", "state", [marked.get(id(each)) or _state(each) for each in rows]))
    columns.append(_texts("phase", "phase", [STAND_IN if each.fidelity else each.phase for each in rows]))
    columns += [
        _numbers(name, "response", [each.responses.get(name) for each in rows], kind) for name in responses
    ]
    for variable in variables:
        values = [each.variables.get(variable.name) for each in rows]
        made = (
            _texts(variable.name, "variable", values)
            if variable.choices
            else _numbers(variable.name, "variable", values, kind)
        )
        columns.append(made | {"log": variable.log})
    seconds = [each.timing.finished - each.timing.started if each.timing else None for each in rows]
    columns += [
        _numbers("seconds", "other", seconds, "<f4"),
        _texts("origin", "other", [each.origin for each in rows]),
    ]
    if any(each.fidelity for each in rows):
        columns.append(_texts("fidelity", "other", [each.fidelity for each in rows]))
    columns.append(_texts("error", "error", [(each.error or "").partition("\n")[0][:200] for each in rows]))
    folders = {name: result.folder for name, (_, result) in cases.items()}
    return {
        "count": len(rows),
        "total": sum(len(each.earlier) + len(each.evaluations) + len(each.stand_ins) for each in results),
        "columns": columns,
        "objectives": list(
            dict.fromkeys(each.response for result in results for each in result.formulation.objectives)
        ),
        "colours": COLOURS,
        "folders": {name: _folders(folder) for name, folder in folders.items()},
        "logs": _logs(rows, [folders[name] for name in owners], marked, max_logs),
    }


def _response_names(results: Sequence[Result]) -> list[str]:
    """Those that the problem uses come first."""
    names: dict[str, None] = {}
    for result in results:
        recorded = result._recorded
        sample = [
            *filter(None, [result.best]),
            *recorded[:: len(recorded) // _SAMPLED + 1],
            *recorded[:_SAMPLED],
        ]
        found = dict.fromkeys(name for each in sample for name in islice(each.responses, 10 * MAX_COLUMNS))
        used = [
            name for name in result.formulation.responses if any(name in each.responses for each in sample)
        ]
        names |= dict.fromkeys(used) | found
    return list(names)[:MAX_COLUMNS]


def _kept(result: Result, room: int) -> list[Evaluation]:
    """In noise the best design and the front are estimates, which take the place of the simulated values."""
    special = {
        each.number: each for each in (result.baseline, *result.front[: room // 2], result.best) if each
    }
    latest = result._recorded[-max(room - len(special), 1) :]
    return sorted(({each.number: each for each in latest} | special).values(), key=lambda each: each.number)


def _state(evaluation: Evaluation) -> str:
    if evaluation.error is not None:
        return "failed"
    return "infeasible" if evaluation.violation and not evaluation.feasible else "feasible"


def _numbers(name: str, role: str, values: Sequence[Any], kind: str) -> dict[str, Any]:
    """None becomes NaN. A column that single precision cannot hold stays double."""
    array = np.array(values, float)
    sizes = np.abs(array[np.isfinite(array) & (array != 0)])
    kind = "<f8" if len(sizes) and not 1e-37 < sizes.min() <= sizes.max() < 1e38 else kind
    data = base64.b64encode(array.astype(kind).tobytes()).decode()
    return {"name": name, "role": role, "bytes": np.dtype(kind).itemsize, "data": data}


def _texts(name: str, role: str, values: Iterable[Any]) -> dict[str, Any]:
    """Each is stored as its place among the distinct ones."""
    places: dict[Any, int] = {}
    codes = [places.setdefault(each, len(places)) for each in values]
    labels = ["" if each is None else str(each)[:_MAX_TEXT] for each in places]
    kind = "<u1" if len(labels) <= 256 else "<f4"
    data = base64.b64encode(np.array(codes, kind).tobytes()).decode()
    return {"name": name, "role": role, "bytes": np.dtype(kind).itemsize, "data": data, "labels": labels}


def _either(name: str, role: str, values: Sequence[Any]) -> dict[str, Any]:
    if all(type(each) in (int, float) and math.isfinite(each) for each in set(map(_hashable, values))):
        return _numbers(name, role, values, "<f8")
    return _texts(name, role, map(_hashable, values))


def _hashable(value: Any) -> Any:
    return str(value) if isinstance(value, list) else value


def _folders(results: Path | None) -> dict[str, Any] | None:
    """Where the evaluations' own folders are, and the names of those that are still there."""
    try:
        home = (results / "evaluations").absolute() if results else None
        names = sorted(name for name in os.listdir(home) if name[0].isdigit()) if home else []  # noqa: PTH208
    except OSError:
        return None
    return {"path": str(home), "names": names} if names else None


def _logs(
    rows: Sequence[Evaluation], folders: Sequence[Path | None], marked: Mapping[int, str], limit: int
) -> dict[int, str]:
    """By row: the error in full, and the end of each log. The best come first, then failures, then the latest."""
    order = sorted(
        range(len(rows)), key=lambda row: (id(rows[row]) not in marked, rows[row].error is None, -row)
    )
    logs = {}
    for row in order[:limit]:
        evaluation, folder = rows[row], folders[row]
        places = folders_of(folder / "evaluations", evaluation.number)[:4] if folder else []
        tails = [
            f"{file.parent.name}/{file.name}:\n" + "\n".join(lines)
            for place in places
            for file, lines in log_tails(place).items()
        ]
        if text := "\n\n".join(
            each[-_MAX_TEXT:] for each in (tails or [evaluation.traceback or evaluation.error or ""])
        ):
            logs[row] = text
    return logs
