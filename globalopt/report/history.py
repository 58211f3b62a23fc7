"""How a study went, gathered one evaluation at a time into a bounded size."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Vector
from ..results.evaluation import Evaluation, in_order
from ..results.result import Result
from .wording import STAND_IN, direction

_MAX_KINDS_OF_FAILURE = 200
_REPORT_DOTS = 4000
_NUMBER = re.compile(r"[-+]?\d[\d.e+-]*")


class Mark(NamedTuple):
    """An evaluation at a moment of the study. Earlier evaluations are all at zero."""

    position: int  # simulations finished
    seconds: float
    evaluation: Evaluation


class Span(NamedTuple):
    worker: str
    run: int
    started: float
    finished: float
    kind: str  # a phase, "stand-in", "gradient" or "failed"


class Scale(NamedTuple):
    low: float
    high: float
    log: bool


@dataclass
class Group:
    """The evaluations of one refiner, or the failures of one kind."""

    first: Mark
    last: Mark
    size: int = 0


class History:
    """Its clock leaves out the pauses between runs."""

    def __init__(self, max_dots: int) -> None:
        self.now: tuple[int, float] = (0, 0.0)
        self.steps: list[Mark] = []  # each new best
        self.dots: list[Mark] = []  # an even sample of all
        self.stride = 1
        self.stand_ins: list[Mark] = []  # likewise, each at the number of true evaluations before it
        self._stand_ins_seen, self._stand_in_stride = 0, 1
        self.refiners: dict[tuple[int, str], Group] = {}  # by run and origin
        self.failures: dict[str, Group] = {}
        self.failed = 0
        self.workers: set[str] = set()
        self._max_dots = max_dots
        self._seen = self._earlier = 0
        self._starts: Sequence[float] = ()
        self._pauses: dict[int, float] = {}  # by run: what to take off the time of day
        self._rank = (math.inf, math.inf)

    def update(self, result: Result) -> "History":
        """Takes what is new since the last call."""
        self._starts, self._direction = result.starts, direction(result)
        for evaluation in result.earlier[self._earlier :]:
            self._add(Mark(*self.now, evaluation))
        self._earlier = len(result.earlier)
        for evaluation in in_order(
            result.evaluations[self.now[0] :], result.stand_ins[self._stand_ins_seen :]
        ):
            run, seconds = len(self._starts) - 1, self.now[1]
            if (timing := evaluation.timing) and timing.started:  # a worker that died gave no times
                run, pause = self._run_at(timing.started)
                seconds = max(seconds, timing.finished - pause)
                self.workers.add(timing.worker)
            self.now = (self.now[0] + (not evaluation.fidelity), seconds)
            if evaluation.fidelity:
                self._add_stand_in(Mark(*self.now, evaluation))
                continue
            self._add(mark := Mark(*self.now, evaluation))
            if evaluation.phase == "refine":
                key = (run, evaluation.origin)
                _join(self.refiners.setdefault(key, Group(mark, mark)), mark)
            if evaluation.error is not None:
                self._note_failure(evaluation.error, mark)
        return self

    def spans(self, evaluations: Sequence[Evaluation]) -> Iterator[Span]:
        for each in (part for whole in evaluations for part in whole.parts or [whole]):
            for timing, kind in (
                (each.timing, "failed" if each.failed else STAND_IN if each.fidelity else each.phase),
                (each.gradient_timing, "gradient"),
            ):
                if timing and timing.started:
                    run, pause = self._run_at(timing.started)
                    yield Span(timing.worker, run, timing.started - pause, timing.finished - pause, kind)

    def value_scale(self) -> Scale:
        """Covers the progress of the best value and the bulk of the rest, but no outliers."""
        values = [each.evaluation.objective for each in (*self.dots, *self.stand_ins)]
        steps = [each for each in self.steps if each.evaluation.feasible] or self.steps
        ends = [each.evaluation.objective for each in (*self.steps[:1], *steps)]
        known, needed = (np.array([v for v in part if v is not None], float) for part in (values, ends))
        if not len(needed):
            return Scale(0.0, 1.0, False)
        lower, upper = np.quantile(np.append(known, needed), [0.25, 0.75])
        reach = 3 * max(upper - lower, np.ptp(needed))
        return _scale_of(np.append(needed, known[(known >= lower - reach) & (known <= upper + reach)]))

    def violation_scale(self) -> Scale:
        """On a log scale, what is feasible lies along the bottom edge."""
        marks = (*self.dots, *self.steps)
        violations = [each.evaluation.violation for each in marks if not each.evaluation.feasible]
        return _scale_of(np.array([0.0, *filter(None, violations)]))

    def _run_at(self, moment: float) -> tuple[int, float]:
        run = max(bisect_right(self._starts, moment) - 1, 0)
        if run not in self._pauses:
            self._pauses[run] = (self._starts[run] if self._starts else moment) - self.now[1]
        return run, self._pauses[run]

    def _add(self, mark: Mark) -> None:
        evaluation = mark.evaluation
        if evaluation.objective is not None:
            violation = 0.0 if evaluation.feasible else evaluation.violation or 0.0
            if (rank := (violation, self._direction * evaluation.objective)) < self._rank:
                self._rank = rank
                self.steps.append(mark)
                if len(self.steps) > self._max_dots:
                    self.steps[1:-1] = self.steps[2:-1:2]
        if self._seen % self.stride == 0:
            self.dots.append(mark)
            if len(self.dots) > self._max_dots:
                self.dots, self.stride = self.dots[::2], 2 * self.stride
        self._seen += 1

    def _add_stand_in(self, mark: Mark) -> None:
        objective = mark.evaluation.objective
        if (
            self._stand_ins_seen % self._stand_in_stride == 0
            and objective is not None
            and math.isfinite(objective)
        ):
            self.stand_ins.append(mark)
            if len(self.stand_ins) > self._max_dots:
                self.stand_ins, self._stand_in_stride = self.stand_ins[::2], 2 * self._stand_in_stride
        self._stand_ins_seen += 1

    def _note_failure(self, error: str, mark: Mark) -> None:
        self.failed += 1
        kind = _NUMBER.sub("#", error[:200].partition("\n")[0])
        if kind in self.failures or len(self.failures) < _MAX_KINDS_OF_FAILURE:
            _join(self.failures.setdefault(kind, Group(mark, mark)), mark)


_histories: WeakKeyDictionary[Result, History] = WeakKeyDictionary()


def history_of(result: Result) -> History:
    """Several plots and tables need the same one. It is kept for as long as its result."""
    if result not in _histories:
        _histories[result] = History(_REPORT_DOTS)
    return _histories[result].update(result)


def _join(group: Group, mark: Mark) -> None:
    group.last, group.size = mark, group.size + 1


def _scale_of(values: Vector) -> Scale:
    """With a margin; logarithmic for values of one sign that span more than two decades."""
    values = values.clip(-1e300, 1e300)
    low, high = float(values.min()), float(values.max())
    if low >= 0 and high > 0 and high > 100 * (least := float(values[values > 0].min())):
        least = max(least, high * 1e-40)
        margin = (high / least) ** 0.04
        return Scale(least / margin, high * margin, True)
    margin = 0.05 * (max(high - low, 1e-9 * abs(high)) if high > low else abs(high) or 1.0)
    return Scale(low - margin, high + margin, False)


def busy_share(spans: Sequence[Span], since: float = -math.inf) -> float | None:
    """Time spent simulating, over the length of each run times the number of its workers."""
    runs: dict[int, list[Span]] = {}
    for span in spans:
        if span.finished > since:
            runs.setdefault(span.run, []).append(span)
    used = available = 0.0
    for run in runs.values():
        began = max(min(span.started for span in run), since)
        used += sum(span.finished - max(span.started, since) for span in run)
        available += (max(span.finished for span in run) - began) * len({span.worker for span in run})
    return min(used / available, 1.0) if available > 0 else None


def worker_rows(spans: Sequence[Span]) -> list[str]:
    """The workers' names, with "10" after "9"."""
    return sorted({span.worker for span in spans}, key=lambda name: (len(name), name))
