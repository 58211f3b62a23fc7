"""`auto` in many variables with constraints."""

from dataclasses import replace

import numpy as np
import pytest

from globalopt.hybrid.auto import Auto
from globalopt.problem.space import Space
from globalopt.strategy import Task
from support.drive import drive


def values(x):
    """Axis 7 acts on the constraint alone. The minimum is 0.18, with x[3] at 0.6 and x[7] at its bound."""
    return (x[3] - 0.3) ** 2 * 2 + (x[11] - 0.8) ** 2 + 1e-5 * x @ x, [0.6 + 0.1 * x[7] - x[3]], ()


def search(budget, workers=1, told=(), function=values):
    task = Task(Space.box(25), budget, np.random.default_rng(0), workers=workers, constrained=True)
    auto = Auto(replace(task, budget=budget + len(told)))
    for outcome in told:
        auto.tell(replace(outcome, request=None))
    return drive(auto, task, function)


@pytest.mark.parametrize("workers", [1, 4])
def test_the_variables_that_matter_to_any_response_are_refined_first(workers):
    run = search(50, workers)
    assert run.best.feasible
    assert run.best.objective == pytest.approx(0.18, abs=5e-4)
    moved = np.array([each.x for each in run.simulated if np.count_nonzero(each.x != 0.5) > 1][:5]) != 0.5
    assert np.flatnonzero(moved.any(axis=0)).tolist() == [3, 7, 11]


def test_the_other_variables_are_released_in_the_end():
    assert np.count_nonzero(search(55).simulated[-1].x != 0.5) > 20


def test_a_variable_whose_probe_fails_is_not_held():
    run = search(50, function=lambda x: np.nan if x[11] == 0.6 else values(x))
    assert run.best.x[11] == pytest.approx(0.8, abs=0.02)


def test_a_resume_takes_up_the_probes():
    stored = search(50).simulated[:15]
    run = search(35, told=stored)
    assert sum(np.count_nonzero(each.x != 0.5) == 1 for each in run.simulated) <= 12
    assert run.best.objective == pytest.approx(0.18, abs=5e-4)
