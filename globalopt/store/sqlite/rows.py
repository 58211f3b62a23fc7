"""Evaluations as rows of the store, and back."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...results.evaluation import Evaluation, Timing
from .schema import CASE_DEFAULTS, PART, TIMING, Statement

_decode = json.JSONDecoder().raw_decode  # quicker than `loads`, for the rows of a long study


def fact(key: str, value: Any) -> Statement:
    return "fact", {"key": key, "value": json.dumps(value)}


def numbered(statement: str, evaluation: Evaluation) -> Statement:
    return statement, {"number": evaluation.number}


def request(evaluation: Evaluation) -> dict[str, Any]:
    plain = {key: getattr(evaluation, key) for key in ("number", "phase", "origin", *CASE_DEFAULTS)}
    point = evaluation.point.astype("<f8").tobytes()
    return plain | {"variables": json.dumps(evaluation.variables), "point": point}


def outcome(evaluation: Evaluation) -> dict[str, Any]:
    assert evaluation.timing is not None
    failure = {"error": evaluation.error, "traceback": evaluation.traceback}
    responses = {"responses": json.dumps(evaluation.responses)}
    return request(evaluation) | responses | failure | evaluation.timing._asdict()


def result(evaluation: Evaluation) -> list[Statement]:
    return [("finish", outcome(evaluation)), *gradients(evaluation)]


def pictures(evaluation: Evaluation) -> list[Statement]:
    row = {"number": evaluation.number, "archive": evaluation.pictures}
    return [("pictures", row)] if evaluation.pictures else []


def gradients(evaluation: Evaluation) -> list[Statement]:
    if not evaluation.differentiated:
        return []
    values = None if evaluation.gradients is None else json.dumps(evaluation.gradients)
    timing = evaluation.gradient_timing._asdict() if evaluation.gradient_timing else dict.fromkeys(TIMING)
    row = {"number": evaluation.number, "gradients": values, "error": evaluation.gradient_error}
    return [("gradients", row | timing)]


def part(evaluation: Evaluation) -> Statement:
    """One condition's simulation. The design is in its own row."""
    slopes = {key: json.dumps(getattr(evaluation, key)) for key in ("gradients", "gradient_timing")}
    row = outcome(evaluation) | slopes
    return "part", {key: row[key] for key in PART}


def to_part(row: Mapping[str, Any], whole: Evaluation) -> Evaluation:
    found = replace(whole.unstarted(), condition=row["condition"], parts=(), timing=to_timing(row))
    found.responses, found.error, found.traceback = (
        json.loads(row["responses"]),
        row["error"],
        row["traceback"],
    )
    found.gradients, timing = json.loads(row["gradients"]), json.loads(row["gradient_timing"])
    found.gradient_timing = timing and Timing(*timing)
    return found


def to_evaluation(row: Mapping[str, Any]) -> Evaluation:
    """From a row of a pending or a finished one."""
    point = np.frombuffer(row["point"], "<f8").copy()
    evaluation = Evaluation(row["number"], _decode(row["variables"])[0], point, row["phase"], row["origin"])
    if row.get("fidelity") or row.get("repeat") or row.get("condition"):  # format 1 has none
        evaluation.condition, evaluation.fidelity, evaluation.repeat = (row[key] for key in CASE_DEFAULTS)
    if "responses" in row:
        evaluation.responses, evaluation.timing = _decode(row["responses"])[0], to_timing(row)
        evaluation.error, evaluation.traceback = row["error"], row["traceback"]
    return evaluation


def to_timing(row: Mapping[str, Any]) -> Timing | None:
    return None if row["worker"] is None else Timing(row["worker"], row["started"], row["finished"])
