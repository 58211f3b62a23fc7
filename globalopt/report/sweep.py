"""The cases of a sweep, side by side."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..results.result import RUNNING
from ..store.reader import load
from ..store.sqlite.database import FILE_NAME
from .explorer import Cases
from .history import History
from .tables import Table, Tile, start_of, tabulate
from .wording import counted, objective_name, shortened

MAX_BESIDE = 12  # cases that get a column, or a line, of their own
_ROWS, _STEPS = 100, 200


def load_cases(folder: Path, index: Mapping[str, Mapping[str, Any]]) -> Cases:
    """Those that have started. `index` gives each case's settings."""
    return {
        name: (each, load(folder / name))
        for name, each in index.items()
        if (folder / name / FILE_NAME).exists()
    }


def title(total: int) -> str:
    return f"A sweep of {counted(total, 'case')}"


def state(cases: Cases, total: int) -> str:
    running = sum(result.reason == RUNNING for _, result in cases.values())
    return f"{len(cases) - running} ended or stopped, {running} running, {total - len(cases)} not started."


def tiles(cases: Cases) -> list[Tile]:
    results = [result for _, result in cases.values()]
    feasible = sum(each.success for each in results)
    return [
        Tile(
            "Cases with a feasible design",
            f"{feasible}",
            f"of {len(results)} started",
            feasible < len(results),
        ),
        Tile("Evaluations", f"{sum(len(each.evaluations) for each in results):,}", "in all cases"),
        Tile("Failed", f"{sum(each.failed for each in results):,}"),
    ]


def tables(cases: Cases) -> list[Table]:
    """A row for each case, and then the best designs with a column for each."""
    keys = list(dict.fromkeys(key for settings, _ in cases.values() for key in settings))
    rows = []
    for settings, result in cases.values():
        start, best = start_of(result), result.best
        found = [
            start and start.objective,
            best and best.objective,
            best and ("yes" if best.feasible else "no"),
        ]
        rows.append([*map(settings.get, keys), len(result.evaluations), result.failed, *found, result.reason])
    header = [*keys, "evaluations", "failed", "start", "best", "feasible", "state"]
    bests = {name: result.best for name, (_, result) in cases.items() if result.best}
    note = f"The first {MAX_BESIDE} of {len(bests)} cases." if len(bests) > MAX_BESIDE else ""
    bests = dict(list(bests.items())[:MAX_BESIDE])
    beside = []
    for kind in ("responses", "variables"):
        values = [getattr(each, kind) for each in bests.values()]
        names = dict.fromkeys(name for each in values for name in each)
        lines = ([name, *(each.get(name) for each in values)] for name in names)
        beside.append(
            tabulate(f"The best designs' {kind}", [kind[:-1], *map(shortened, bests)], lines, _ROWS, note)
        )
    return [tabulate("Cases", header, rows, len(rows)), *beside]


def convergence(cases: Cases) -> dict[str, Any]:
    """Each case's best feasible value against its evaluations, as the corners of a staircase."""
    lines = {}
    for name, (_, result) in list(cases.items())[:MAX_BESIDE]:
        history = History(_STEPS).update(result)
        steps = [
            each for each in history.steps if each.evaluation.feasible and not result.formulation.several
        ]
        ends = [*(each.position for each in steps[1:]), history.now[0]]
        if steps and not result.formulation.explores:
            pairs = zip(steps, ends, strict=True)
            lines[name] = [
                [at, step.evaluation.objective] for step, end in pairs for at in (step.position, end)
            ]
    names = dict.fromkeys(objective_name(cases[name][1]) for name in lines)
    return {"objective": shortened(" or ".join(names), 60), "lines": lines}


def snapshot(cases: Cases, total: int) -> dict[str, Any]:
    """What the live page draws."""
    return {
        "goal": title(total),
        "state": state(cases, total),
        "live": any(result.reason == RUNNING for _, result in cases.values()),
        "taken": time.time(),
        "tiles": [each._asdict() for each in tiles(cases)],
        "tables": [each._asdict() for each in tables(cases)],
        "sweep": convergence(cases),
    }
