"""`globalopt check`."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import typer

from ...earlier.sources import read_earlier
from ...interfaces.checking import TOLERANCE, Check, TaylorStep, run_check
from ...run.backend import SerialBackend
from ...studyfile.build import build_study, located
from ...studyfile.sweep import read_cases
from ..summary import columns
from ..terminal import printable, stdout_reserved


def check_study(file: Path, overrides: Sequence[str], every_variable: bool) -> int:
    """Returns the exit status. Nothing is stored."""
    with stdout_reserved(), located(file):
        # Every case of a sweep is validated, and the first is run.
        study, *_ = [build_study(case.sections) for case in read_cases(file, overrides)]
        read_earlier(study.earlier, study.problem)
        report = run_check(study.problem, SerialBackend(isolate=True), study._timeout, every_variable)
    warnings = [f"\nWarning: {each}" for each in report.warnings]
    typer.echo(printable("\n".join([f"{file} is valid.", "", *_lines(report), *warnings])))
    return 0 if report.passed else 1


def _lines(report: Check) -> Iterator[str]:
    yield f"The start design took {report.seconds:.3g} s."
    yield from columns([["variable", "value"], *report.variables.items()])
    if report.responses:
        yield ""
        yield from columns([["response", "value"], *report.responses.items()])
    yield ""
    if report.error:
        yield f"It failed:\n{report.error}"
    elif not report.comparisons:
        yield "There are no gradients to test; refiners will use finite differences."
    else:
        worst_first = sorted(report.comparisons, key=lambda each: -each.error)
        rows = [
            [each.response, each.direction, each.gradient, each.difference, f"{each.error:.1e}"]
            for each in worst_first
        ]
        yield from columns([["response", "along", "gradient", "finite difference", "relative error"], *rows])
        yield from _taylor_lines(report.taylor)
        wrong = ", ".join(dict.fromkeys(each.response for each in worst_first if not each.agrees))
        verdict = f"The gradients of {wrong} do not agree" if wrong else "The gradients agree"
        yield f"\n{verdict} with finite differences to {TOLERANCE:g}."


def _taylor_lines(steps: Sequence[TaylorStep]) -> Iterator[str]:
    def shown(number: float, form: str) -> str:
        return format(number, form) if math.isfinite(number) else "-"

    yield ""
    yield "Taylor test along a random direction, with steps as shares of the ranges. A right gradient leaves"
    yield "a remainder of order 2 until noise takes over; a wrong one leaves order 1."
    rows = [
        [
            each.response,
            f"{each.step:.0e}",
            "failed" if math.isnan(each.remainder) else f"{each.remainder:.1e}",
            shown(each.order, ".2f"),
            shown(each.error, ".1e"),
        ]
        for each in steps
    ]
    yield from columns([["response", "step", "remainder", "order", "error of a forward difference"], *rows])
