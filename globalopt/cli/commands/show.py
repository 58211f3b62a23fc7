"""`globalopt show`: one evaluation."""

import datetime
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...results.evaluation import Evaluation
from ...simulation.command.folder import folders_of, log_tails
from ...store.reader import Contents, read_folder
from ...tables.durations import duration_text
from ..summary import cell, columns
from ..terminal import printable
from .status import case_folders

_MAX_ROWS = 1000
_ASKED = ("number", "phase", "origin", "fidelity", "variables")
_FOUND = ("responses", "gradients", "objective", "violation", "feasible", "error", "traceback")


def show_text(folder: Path, number: int | None, as_json: bool) -> str:
    if cases := case_folders(folder):
        raise InputError(f"{folder}: holds a sweep. Name the folder of one case, such as {cases[0]}.")
    contents = read_folder(folder)
    evaluation = _find(folder, contents, number)
    places = folders_of((contents.ledger.folder or folder) / "evaluations", evaluation.number)
    logs = {str(file): tail for place in places for file, tail in log_tails(place).items()}
    state = _state(contents, evaluation)
    if as_json:
        record: dict[str, Any] = {key: getattr(evaluation, key) for key in (*_ASKED, *_FOUND)}
        record |= evaluation.timing._asdict() if evaluation.timing else {}
        folders = {"folder": str(places[0]) if places else None, "folders": list(map(str, places))}
        return json.dumps(record | {"state": state} | folders | {"logs": logs})
    parts = [
        [f"Evaluation {evaluation.number}: {state}.", *_history(evaluation)],
        columns([["variable", "value"], *map(_exact, evaluation.variables.items())], _MAX_ROWS),
        columns([["response", "value"], *map(_exact, evaluation.responses.items())], _MAX_ROWS)
        if evaluation.responses
        else [],
        [evaluation.traceback or evaluation.error or ""] if evaluation.failed else [],
        [f"Its gradient failed: {evaluation.gradient_error}"] if evaluation.gradient_error else [],
        [f"Folder: {place}" for place in places],
        *([f"The end of {file}:", *(f"  {line}" for line in tail)] for file, tail in logs.items()),
    ]
    return printable("\n\n".join("\n".join(part).rstrip() for part in parts if part))


def _find(folder: Path, contents: Contents, number: int | None) -> Evaluation:
    ledger = contents.ledger
    if number is None:
        if (best := ledger.answer) is None:
            cause = "no evaluation has succeeded yet"
            cause = "with no objective, no evaluation is the best" if ledger.formulation.explores else cause
            raise InputError(f"{folder}: {cause}. Give the number of one.")
        return best
    known = {each.number: each for each in (*ledger.earlier, *ledger.counted, *contents.pending)}
    if number not in known:
        span = f"They run from {min(known)} to {max(known)}." if known else "There is none yet."
        raise InputError(f"{folder}: there is no evaluation {number}. {span}")
    return known[number]


def _state(contents: Contents, evaluation: Evaluation) -> str:
    if evaluation.timing is None:
        return "running or waiting for a worker" if contents.runs[-1].alive else "waiting for the next run"
    if evaluation.failed:
        return "failed"
    best = contents.ledger.answer
    lead = "the best design, " if best and best.number == evaluation.number else ""
    lead += f'of the stand-in "{evaluation.fidelity}", ' if evaluation.fidelity else ""
    if evaluation.violation is None:
        return f"{lead}finished"
    return lead + ("feasible" if evaluation.feasible else f"infeasible by {cell(evaluation.violation)}")


def _history(evaluation: Evaluation) -> Iterator[str]:
    yield f"Phase: {evaluation.phase}{f', asked for by {evaluation.origin}' if evaluation.origin else ''}."
    if evaluation.uncertainty:
        error = evaluation.uncertainty.standard_error
        yield f"Its responses are estimates without the noise. The objective's standard error is {error:.2g}."
    for each in (evaluation.parts or [evaluation])[:40]:
        if (timing := each.timing) and timing.started:
            began = datetime.datetime.fromtimestamp(timing.started).strftime("%Y-%m-%d %H:%M:%S")
            lead = f'"{each.condition}" ran' if each.condition else "It ran"
            yield f"{lead} on {timing.worker} from {began}, for {duration_text(timing.finished - timing.started)}."


def _exact(pair: tuple[str, Any]) -> list[str]:
    """With every digit, so that a value can be copied into a solver's input."""
    return [pair[0], str(pair[1])]
