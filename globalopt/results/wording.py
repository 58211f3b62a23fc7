"""What the summary and the report both say of a result."""

from collections import Counter

from .evaluation import Evaluation
from .result import Result

_INTERVAL = 1.96  # standard errors: 95%, as for the multipliers and the slopes


def plus_minus(best: Evaluation | None, sign: str = "±") -> str:
    """The 95% interval of an estimated objective, to follow its value."""
    return f" {sign} {_INTERVAL * best.uncertainty.standard_error:.2g}" if best and best.uncertainty else ""


def front_note(result: Result) -> str:
    """The size and the hypervolume of the front of a study with several objectives."""
    if (volume := result.hypervolume()) is None:
        return "The front is empty: no design is feasible."
    count, point = (
        len(result.front),
        ", ".join(f"{name} {value:.6g}" for name, value in volume.reference.items()),
    )
    return (
        f"The front has {count} design{'s' * (count != 1)}. "
        f"Its hypervolume is {volume.value:.6g}, from the reference point {point}."
    )


def noise_notes(result: Result) -> list[str]:
    """Sentences on how the best design's values were estimated; none for an exact simulation."""
    if result.best is None or (known := result.best.uncertainty) is None:
        return []
    notes = [
        "The best design's values are estimates from a model of all evaluations.",
        "The interval given with its objective holds the true value with 95% confidence.",
    ]
    if result.formulation.several:
        notes = [
            "The front's values are estimates from a model of all evaluations, each with its standard error."
        ]
    elif known.noise:
        notes.append(f"One simulation's objective has a standard deviation of {known.noise:.2g}.")
    if any(each.equals is None for each in result.formulation.constraints):
        chance = "over 99%" if known.probability_feasible > 0.99 else f"{known.probability_feasible:.0%}"
        notes.append(f"The probability that it meets all inequalities is {chance}.")
    return notes


def spending_note(result: Result) -> str | None:
    """What the budget went on, where an evaluation is not simply one simulation."""
    conditions = len(result.formulation.cases)
    if conditions == 1 and not result.stand_ins:
        return None
    counts = Counter(each.fidelity for each in result.stand_ins)
    notes = [f"{count:,} evaluations of the stand-in {name}" for name, count in counts.items()]
    notes += [f"{conditions:,} conditions for each design"] * (conditions > 1)
    return (
        f"{round(result.spent, 1):,} of the budget of {result.budget:,} is spent, with {' and '.join(notes)}"
    )
