"""The words, number formats and colours that every view of a study shares."""

from typing import Any

from ..problem.variable import Value, Variable
from ..results.result import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart.
STAND_IN = "stand-in"
COLOURS = {
    "earlier": "#9a9a9a",
    "start": "#555555",
    "sample": "#56b4e9",
    "search": "#0072b2",
    "refine": "#e69f00",
    STAND_IN: "#9d86c4",
    "gradient": "#009e73",
    "failed": "#cc79a7",
    "best": "#c2410c",
}


def cell(value: Any) -> str:
    return (
        "" if value is None else f"{value + 0.0:.6g}" if isinstance(value, float) else shortened(str(value))
    )


def plain(variable: Variable, value: Value) -> Value:
    """Zero, for a value that only rounding keeps from it."""
    noise = (
        isinstance(value, float)
        and not variable.log
        and abs(value) < 1e-17 * (variable.span[1] - variable.span[0])
    )
    return 0.0 if noise else value


def shortened(text: str, length: int = 200) -> str:
    """On one line, without control characters."""
    line = "".join(each if each.isprintable() else " " for each in text[: length + 1])
    return line if len(line) <= length else f"{line[: length - 1]}…"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def objective_name(result: Result) -> str:
    objective = result.formulation.objective
    name = shortened(objective.response, 40)
    return f"sum of squares of {name}" if objective.goal == "least_squares" else name


def objective_names(result: Result) -> list[str]:
    several = [shortened(each.response, 40) for each in result.formulation.objectives]
    return several if result.formulation.several else [objective_name(result)]


def goal(result: Result) -> str:
    if result.formulation.explores:
        return f"Explore {counted(sum(not each.fixed for each in result.formulation.variables), 'variable')}"
    if result.formulation.several:
        names = {
            sense: [
                shortened(each.response, 40) for each in result.formulation.objectives if each.goal == sense
            ]
            for sense in ("minimize", "maximize")
        }
        return "M" + "; ".join(f"{sense} {', '.join(each)}" for sense, each in names.items() if each)[1:]
    return f"{'Maximize' if direction(result) < 0 else 'Minimize'} {objective_name(result)}"


def direction(result: Result) -> int:
    """The factor that makes a lower objective the better one."""
    return -1 if result.formulation.objective.goal == "maximize" else 1


def change(before: Any, after: Any) -> str:
    """In percent where that says something."""
    if not (isinstance(before, float) and isinstance(after, float)) or before == after:
        return ""
    share = (after - before) / abs(before) if before else float("inf")
    return f"{share:+.1%}" if 5e-4 <= abs(share) < 10 and before * after >= 0 else f"{after - before:+.3g}"


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit in which a span reads well, and its length in seconds."""
    units = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))
    return next((unit for unit in units if seconds >= 3 * unit[1]), ("seconds", 1.0))
