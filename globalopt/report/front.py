"""What the views of a study with several objectives share: the front as a table, its axes and its growth."""

import numpy as np

from ..results.evaluation import Evaluation
from ..results.front import Hypervolume, minimized
from ..results.result import Result
from ..results.wording import noise_notes
from ..strategy.pareto import ranges, spread_out
from .history import History, Scale
from .tables import Table, start_of, tabulate
from .wording import objective_names, plain, shortened

_MAX_VARIABLES = 6  # in the table
_AHEAD, _BEHIND = 0.06, 0.35  # of the front's range: what an axis shows on its better and on its worse side
_START_REACH = 3.0  # of that range: a start design that is farther off would squeeze the front


def sample(result: Result, most: int) -> list[Evaluation]:
    """Designs from all along the front, in its order, with the best compromise."""
    front = result.front
    if len(front) <= most:
        return list(front)
    return [front[place] for place in sorted(spread_out(minimized(result.formulation, front), most))]


def table(result: Result, limit: int) -> Table:
    variables = [each for each in result.formulation.variables if not each.fixed]
    variables, shown = variables if len(variables) <= _MAX_VARIABLES else [], sample(result, limit)
    rows = (
        [
            each.number,
            *each.objectives,
            *(plain(variable, each.variables[variable.name]) for variable in variables),
            each.origin,
            "best compromise" * (each is result.best),
        ]
        for each in shown
    )
    header = [
        "evaluation",
        *objective_names(result),
        *(shortened(each.name, 40) for each in variables),
        "by",
        "",
    ]
    notes = [f"{len(shown)} of its {len(result.front):,} designs."] * (len(shown) < len(result.front))
    return tabulate("Front", header, rows, limit, " ".join([*notes, *noise_notes(result)[:1]]))


def objective_scales(result: Result) -> list[Scale]:
    """They cover the front and what lies just behind it; without a front, the latest designs."""
    formulation, start = result.formulation, start_of(result)
    shown = result.front or [each for each in result.evaluations[-500:] if each.objectives]
    if not shown:
        return [Scale(0.0, 1.0, False)] * len(formulation.objectives)
    values = minimized(formulation, shown).clip(-1e300, 1e300)
    sizes = np.maximum(ranges(values), 1e-9 * abs(values).max(axis=0))
    low, high = values.min(axis=0), values.max(axis=0) + _BEHIND * sizes
    if start and start.objectives:
        (first,) = minimized(formulation, [start])
        if (abs(first - low) <= _START_REACH * sizes).all():
            low, high = np.minimum(low, first), np.maximum(high, first + _AHEAD * sizes)
    ends = np.array([low - _AHEAD * sizes, high]) * [each.sign for each in formulation.objectives]
    return [Scale(min(pair), max(pair), False) for pair in ends.T.tolist()]


def volume_steps(volume: Hypervolume, history: History) -> list[tuple[int, float, float]]:
    """The evaluations, the seconds and the hypervolume at each rise, from the study's start until now."""
    counts, seconds = zip((0, 0.0), *(mark[:2] for mark in history.dots), history.now, strict=True)
    steps = [(0, 0.0), *volume.history, (history.now[0], volume.value)]
    return [(count, float(np.interp(count, counts, seconds)), value) for count, value in steps]
