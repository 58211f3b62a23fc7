"""A tool's results as a CSV file, one run a line, written as soon as the run ends."""

import csv

from .scoring import Result

COLUMNS = ("case", "version", "evaluations", "seconds", "gap", "steps", "note", "closed", "halfway")


def load(path):
    """{case key: result}, and the versions that made them. A later line replaces an earlier one."""
    if not path.exists():
        return {}, set()
    with path.open(newline="") as file:
        rows = {row["case"]: row for row in csv.DictReader(file)}
    return {key: _result(row) for key, row in rows.items()}, {row["version"] for row in rows.values()}


def _result(row):
    steps = tuple(tuple(map(int, step.split(":"))) for step in row["steps"].split())
    closed, halfway = tuple(map(float, row["closed"].split())), float(row["halfway"] or "inf")
    spent = int(row["evaluations"]), float(row["seconds"])
    return Result(*spent, float(row["gap"]), steps, row["note"], closed, halfway)


def append(path, key, version, result):
    path.parent.mkdir(parents=True, exist_ok=True)
    steps = " ".join(f"{spent}:{count}" for spent, count in result.steps)
    row = (key, version, result.evaluations, f"{result.seconds:.3g}", f"{result.gap:.3g}", steps, result.note)
    row += (" ".join(f"{spent:g}" for spent in result.closed), f"{result.halfway:.3g}")
    with path.open("a", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([row] if file.tell() else [COLUMNS, row])
