"""Shows a run's progress: a live bar on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from ..problem.formulation import Formulation
from ..run.loop import Progress
from ..run.study import Study
from .summary import objective_values
from .terminal import printable

# A log gets a line for an improvement at most this often, and one without an improvement less often.
_IMPROVED_SECONDS = 1.0
_QUIET_SECONDS = 10.0


class _Meter:
    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._first: tuple[float, float] | None = None

    def text(self, progress: Progress) -> str:
        best, count = progress.best, f"{round(progress.spent, 1)}/{progress.budget}"
        if self._formulation.explores:
            return f"{count}  failed {progress.failed}  left {self._left(progress)}"
        if best is None:
            value = f"{', '.join(each.response for each in self._formulation.objectives)} none yet"
        else:
            value = objective_values(self._formulation, best) + " (infeasible)" * (not best.feasible)
        return f"{count}  best {printable(value)}  failed {progress.failed}  left {self._left(progress)}"

    def _left(self, progress: Progress) -> str:
        """At the pace since this run's first result, which leaves out start-up and earlier runs."""
        now = time.monotonic()
        self._first = self._first or (now, progress.spent)
        since, count = self._first
        if progress.spent <= count:
            return "unknown"
        pace = (now - since) / (progress.spent - count)
        return str(timedelta(seconds=round(pace * max(progress.budget - progress.spent, 0))))


@contextmanager
def progress_display(study: Study) -> Iterator[Callable[[Progress], None]]:
    meter = _Meter(study.problem.formulation)
    if not sys.stderr.isatty():
        yield _Lines(meter)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.SpinnerColumn(), bars.BarColumn(20), bars.TextColumn("{task.description}", markup=False))
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as display:
        task = display.add_task("waiting for the first result", total=study.budget)
        yield lambda now: display.update(task, completed=now.spent, description=meter.text(now))


class _Lines:
    def __init__(self, meter: _Meter) -> None:
        self._meter = meter
        self._printed = -_QUIET_SECONDS
        self._shown: object = None

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        pause = _QUIET_SECONDS if progress.best is self._shown else _IMPROVED_SECONDS
        if now - self._printed >= pause or progress.spent >= progress.budget:
            self._printed, self._shown = now, progress.best
            print(self._meter.text(progress), file=sys.stderr, flush=True)
