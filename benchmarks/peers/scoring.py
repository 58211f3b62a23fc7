"""From a run's evaluations to the targets it reached, and from many runs to a comparison."""

import math
from dataclasses import dataclass

import numpy as np

FEASIBILITY = 1e-4
# COCO's 51 precisions: distances above the optimum from 1e2 to 1e-8, five to a decade.
PRECISIONS = 10.0 ** (np.arange(10, -41, -1) / 5)
SOLVED = 1e-6
# The shares of the starting gap that may be left: Moré and Wild's tolerance.
TOLERANCES = (1e-1, 1e-2, 1e-3)


@dataclass(frozen=True)
class Result:
    """`steps` holds (evaluation, targets reached by then) wherever that count rose.

    `closed` holds the evaluations needed for each of `TOLERANCES`, infinite if the budget was too small, and
    `halfway` the gap at half of the budget. Some stored runs have neither.
    """

    evaluations: int
    seconds: float
    gap: float
    steps: tuple
    note: str = ""
    closed: tuple = ()
    halfway: float = math.inf

    @property
    def complete(self):
        """False when our time limit ended the run, with targets left that the tool might have reached."""
        return self.note != "time limit" or self.targets() == len(PRECISIONS)

    def targets(self, evaluations=math.inf):
        return max((count for spent, count in self.steps if spent <= evaluations), default=0)


def gap(values, optimum, equalities=0):
    """How far the objective lies above the optimum; infinite at an infeasible or failed point."""
    violations = [*values[1:], *-values[len(values) - equalities :]]
    if not np.isfinite(values).all() or any(value > FEASIBILITY for value in violations):
        return math.inf
    return max(float(values[0]) - optimum, 0.0)


def returned_gaps(rows):
    """After each evaluation, the true gap of the design that the tool would return.

    A row is (observed value, true gap, true gap of the design that the tool names or None). A tool that names
    none returns the first design with the best observed value.
    """
    gaps, best = [], (math.inf, math.inf)
    for observed, true, named in rows:
        if observed < best[0]:
            best = observed, true
        gaps.append(best[1] if named is None else named)
    return gaps


def score(gaps, budget, seconds=0.0, note="", starting_gap=1.0):
    """The result of a run with these `returned_gaps`. Those past the budget do not count.

    With noise a gap can grow again, so a level counts as reached only from where it is kept to the end.
    """
    gaps = gaps[:budget]
    kept = np.maximum.accumulate(gaps[::-1])[::-1]
    steps, reached = [], 0
    for spent, each in enumerate(kept, start=1):
        if (count := int(np.sum(each <= PRECISIONS))) > reached:
            steps.append((spent, count))
            reached = count
    closed = tuple(
        next(
            (spent for spent, each in enumerate(kept, start=1) if each <= tolerance * starting_gap), math.inf
        )
        for tolerance in TOLERANCES
    )
    final, halfway = ([math.inf, *gaps[:spent]][-1] for spent in (budget, budget // 2))
    return Result(len(gaps), seconds, final, tuple(steps), note, closed, halfway)


def shared(cases, *tools):
    """The cases that every one of these tools, each a {case key: result}, ran to the end."""
    return [case for case in cases if all(case.key in tool and tool[case.key].complete for tool in tools)]


def profiled(cases, *tools):
    """The shared cases for which every tool has the evaluations that close the gap."""
    return [case for case in shared(cases, *tools) if all(tool[case.key].closed for tool in tools)]


def targets(cases, tool):
    return sum(tool[case.key].targets() for case in cases)


def median_gap(cases, tool):
    return float(np.median([tool[case.key].gap for case in cases]))


def as_good(ours, theirs, resolution=0.0):
    return math.isfinite(ours) and ours <= max(theirs, SOLVED, resolution)


def best_gap(case, peers):
    """The best final gap among the peers that completed this run, or None if none did."""
    return min((peer[case.key].gap for peer in peers if shared([case], peer)), default=None)


def needed(cases, tool):
    """Evaluations a variable that close the gap, of shape (cases, tolerances)."""
    return np.array([np.divide(tool[case.key].closed, case.problem.dimension) for case in cases])


def data_profile(cases, tool, per_variable):
    """The share of runs that close the gap within each number of evaluations a variable, for each tolerance."""
    return (needed(cases, tool)[:, :, None] <= np.asarray(per_variable)).mean(axis=0)
