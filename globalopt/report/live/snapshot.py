"""What the live page draws: a study's state as JSON, of a bounded size however long the study is."""

import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...results.evaluation import Evaluation, in_order
from ...results.front import Hypervolume
from ...results.pictures import Curve, unpack
from ...results.ranges import Range, ranges
from ...results.result import RUNNING, Result
from .. import exploration, front, tables
from ..explorer import Cases, explorer_data
from ..history import History, Mark, busy_share, worker_rows
from ..wording import COLOURS, goal, objective_name, objective_names, shortened, time_unit

_DOTS, _SPANS, _WORKERS, _HAND_OFFS, _CURVES, _CURVE_POINTS, _ROWS = 600, 600, 16, 100, 6, 600, 24
_VOLUME_GROWTH = 1.01


class Snapshots:
    """Each costs time only for the evaluations that are new since the one before."""

    def __init__(self) -> None:
        self._history, self._uncounted = History(_DOTS), 0
        self._ranges: dict[str, Range] = {}
        self._volume: tuple[int, Hypervolume | None] = (0, None)  # with the count at which it was measured

    def take(self, result: Result, running: int, capacity: int | None = None) -> dict[str, Any]:
        if self._uncounted != len(result.uncounted):  # failures may have been withdrawn
            self._history, self._uncounted = History(_DOTS), len(result.uncounted)
        if explores := result.formulation.explores:
            seen = self._history.now[0]
            self._ranges = ranges(result.evaluations[seen:], self._ranges if seen else None)
        history = self._history.update(result)
        if result.best is None and not explores:
            self._history = History(_DOTS)  # limits in percent may have left some evaluations unjudged
        live = result.reason == RUNNING
        of = "" if capacity is None else f" of {capacity}"
        busy = (
            [
                tables.Tile(
                    "Workers busy",
                    f"{running}{of}",
                    "waiting for workers" if capacity == 0 else "just now",
                    capacity == 0,
                )
            ]
            if live
            else []
        )
        handed = list(history.refiners.items())[-_HAND_OFFS:]
        return {
            "goal": goal(result),
            "objective": objective_name(result),
            "state": tables.state(result),
            "live": live,
            "taken": time.time(),
            "version": version_of([result]),
            "colours": COLOURS,
            "tiles": [each._asdict() for each in (*tables.tiles(result, history.failed), *busy)],
            "now": history.now,
            "time_unit": time_unit(history.now[1]),
            "values": history.value_scale()._asdict(),
            "violations": history.violation_scale()._asdict() if result.formulation.constraints else None,
            "steps": _marks(history.steps),
            "dots": _marks(history.dots),
            "stand_ins": [mark[:3] for mark in _marks(history.stand_ins)],
            "stride": history.stride,
            "hand_offs": [[*group.first[:2], shortened(origin, 30)] for (_, origin), group in handed],
            "workers": self._workers(result),
            "curves": _curves(result),
            "design": [each._asdict() for each in tables.comparison(result, _ROWS)],
            "explores": explores,
            "front": self._front(result, history) if result.formulation.several else None,
            "tables": [
                each._asdict()
                for each in (
                    (exploration.responses(self._ranges, _ROWS), tables.failures(history, 8))
                    if explores
                    else (
                        tables.hand_offs(result, history, 8),
                        tables.failures(history, 8),
                        front.table(result, _ROWS)
                        if result.formulation.several
                        else tables.optima(result, 8),
                    )
                )
            ],
        }

    def _front(self, result: Result, history: History) -> dict[str, Any]:
        count, (measured, volume) = len(result.evaluations), self._volume
        # A hypervolume's history takes a pass over all evaluations.
        if (
            volume is None
            or not measured <= count <= _VOLUME_GROWTH * measured
            or (result.reason != RUNNING and count > measured)
        ):
            self._volume = (count, volume := result.hypervolume())
        dots = [mark.evaluation for mark in history.dots if mark.evaluation.objectives]
        return {
            "axes": [
                each._asdict() | {"label": name}
                for name, each in zip(objective_names(result), front.objective_scales(result), strict=True)
            ],
            "dots": [[[*map(_finite, each.objectives)], each.phase, each.feasible] for each in dots],
            "members": [[*map(_finite, each.objectives)] for each in front.sample(result, _DOTS)],
            "best": [*map(_finite, result.best.objectives)] if result.best and result.front else None,
            "volume": [[*step[:2], _finite(step[2])] for step in front.volume_steps(volume, history)]
            if volume
            else [],
            "reference": shortened(", ".join(f"{name} {at:.6g}" for name, at in volume.reference.items()))
            if volume
            else "",
        }

    def _workers(self, result: Result) -> dict[str, Any]:
        count = min(max(_SPANS // 3, 8 * len(self._history.workers)), 5000)
        latest = in_order(result.evaluations[-count:], result.stand_ins[-count:])[-count:]
        spans, cut = (
            list(self._history.spans(latest)),
            len(result.evaluations) + len(result.stand_ins) > count,
        )
        # Before the first of these finished, others were running that are not among them.
        since = min(span.finished for span in spans) if spans and cut else -math.inf
        names = worker_rows(spans)
        rows = {name: row for row, name in enumerate(names[:_WORKERS])}
        shown = [span for span in spans if span.worker in rows][-_SPANS:]
        return {
            "names": [shortened(name, 18) for name in rows],
            "hidden": len(names) - len(rows),
            "spans": [[rows[span.worker], span.started, span.finished, span.kind] for span in shown],
            "busy": busy_share(spans, since),
        }


def version_of(results: Iterable[Result]) -> int:
    """It changes whenever the evaluations do."""
    return sum(
        len(each)
        for result in results
        for each in (result.earlier, result.evaluations, result.stand_ins, result.uncounted)
    )


def evaluations_of(cases: Cases, **limits: int) -> dict[str, Any]:
    return explorer_data(cases, **limits) | {"version": version_of(result for _, result in cases.values())}


def _marks(marks: Iterable[Mark]) -> list[list[Any]]:
    return [
        [
            position,
            round(seconds, 3),
            _finite(each.objective),
            _finite(each.violation),
            each.phase,
            each.feasible,
        ]
        for position, seconds, each in marks
        if each.failed or each.objective is not None
    ]


def _finite(value: float | None) -> float | None:
    return None if value is None else max(min(value, 1e300), -1e300)


def _curves(result: Result) -> list[dict[str, Any]]:
    start, best = _curves_of(result.baseline), _curves_of(result.best)
    panels = []
    for title, curve in list((best or start).items())[:_CURVES]:
        lines = {
            name: _points(own[title].x, own[title].y)
            for name, own in (("start", start), ("best", best))
            if title in own
        }
        if curve.target is not None:
            lines["target"] = _points(curve.x, curve.target)
        labels = {key: shortened(getattr(curve, key), 60) for key in ("title", "x_label", "y_label")}
        panels.append(labels | {"to_scale": curve.to_scale, "y_down": curve.y_down, "lines": lines})
    return panels


def _curves_of(evaluation: Evaluation | None) -> dict[str, Curve]:
    pictures = unpack(evaluation.pictures if evaluation else None)
    return {each.title: each for each in pictures if isinstance(each, Curve)}


def _points(x: Any, y: Any) -> list[list[float]]:
    kept = np.linspace(0, len(x) - 1, min(len(x), _CURVE_POINTS)).round().astype(int)
    return [[float(f"{value:.7g}") for value in point] for point in zip(x[kept], y[kept], strict=True)]
