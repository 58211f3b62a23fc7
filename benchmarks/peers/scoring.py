"""From a run's evaluations to the targets it reached, and from many runs to a comparison."""

import math
from dataclasses import dataclass

import numpy as np

FEASIBILITY = 1e-4
# COCO's 51 precisions: distances above the optimum from 1e2 to 1e-8, five to a decade.
PRECISIONS = 10.0 ** (np.arange(10, -41, -1) / 5)
SOLVED = 1e-6


@dataclass(frozen=True)
class Result:
    """`steps` holds (evaluation, targets reached by then) wherever that count rose."""

    evaluations: int
    seconds: float
    gap: float
    steps: tuple
    note: str = ""

    @property
    def complete(self):
        """False when our time limit ended the run, with targets left that the tool might have reached."""
        return self.note != "time limit" or self.targets() == len(PRECISIONS)

    def targets(self, evaluations=math.inf):
        return max((count for spent, count in self.steps if spent <= evaluations), default=0)


def gap(values, optimum):
    """How far the objective lies above the optimum; infinite at an infeasible or failed point."""
    if not np.isfinite(values).all() or any(value > FEASIBILITY for value in values[1:]):
        return math.inf
    return max(float(values[0]) - optimum, 0.0)


def score(gaps, budget, seconds=0.0, note=""):
    """The result of a run whose evaluations had these gaps. Those past the budget do not count."""
    gaps = gaps[:budget]
    steps, reached = [], 0
    for spent, each in enumerate(gaps, start=1):
        if (count := int(np.sum(each <= PRECISIONS))) > reached:
            steps.append((spent, count))
            reached = count
    return Result(len(gaps), seconds, min(gaps, default=math.inf), tuple(steps), note)


def shared(cases, *tools):
    """The cases that every one of these tools, each a {case key: result}, ran to the end."""
    return [case for case in cases if all(case.key in tool and tool[case.key].complete for tool in tools)]


def targets(cases, tool):
    return sum(tool[case.key].targets() for case in cases)


def median_gap(cases, tool):
    return float(np.median([tool[case.key].gap for case in cases]))


def as_good(ours, theirs):
    return math.isfinite(ours) and ours <= max(theirs, SOLVED)


def data_profile(cases, tool, per_variable):
    """The share of targets reached within each of these numbers of evaluations a variable."""
    reached = [
        sum(tool[case.key].targets(allowed * case.problem.dimension) for case in cases)
        for allowed in per_variable
    ]
    return np.array(reached) / (len(cases) * len(PRECISIONS))
