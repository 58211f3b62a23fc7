"""Has the simulation write its files about the best design."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..problem.variable import Design
from ..results.result import Result
from ..simulation.problem import Problem

logger = logging.getLogger(__name__)


def write_outputs(problem: Problem, result: Result, folder: Path | None) -> tuple[Path, ...]:
    """A fault here costs the files, and not the result."""
    if folder is None or result.best is None:
        return ()
    baseline = result.baseline.variables if result.baseline and not result.baseline.failed else None
    try:
        return tuple(_at_each_point(problem, result.best.variables, baseline, folder))
    except (Exception, KeyboardInterrupt) as error:
        logger.warning("The files about the best design were not written: %r", error)
        return ()


def _at_each_point(problem: Problem, best: Design, baseline: Design | None, folder: Path) -> Iterator[Path]:
    """In a folder of the operating point's name, and at the likeliest value of the uncertain inputs."""
    cases = problem.formulation.cases
    for point in dict.fromkeys(case.point for case in cases):
        case = max((each for each in cases if each.point == point), key=lambda each: each.weight)
        inputs = case.inputs if problem._composition.as_inputs else {}
        designs = {**best, **inputs}, baseline and {**baseline, **inputs}
        (place := folder / point).mkdir(exist_ok=True)
        yield from problem._runnable._variant("", case.name).write_outputs(*designs, place)
        if point:
            with suppress(OSError):
                place.rmdir()  # unless something was written
