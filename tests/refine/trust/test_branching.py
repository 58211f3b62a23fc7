from dataclasses import replace

import numpy as np
import pytest

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.refine.trust.branching import Branching
from globalopt.strategy import Outcome, Task
from globalopt.strategy.archive import Archive
from support.drive import drive

SPACE = replace(Space.box(3), levels=np.array([20, 20, 0]))


def values(x):
    """For any integers, the best design has the least x[2] that keeps the constraint."""
    return 0.9 * x[0] + 1.1 * x[1] + x[2] + np.sum((x - 0.4) ** 2), [1.5 - x.sum()], []


def best_with(i, j):
    x = (np.array([i, j]) + 0.5) / 20
    return np.append(x, np.clip(1.5 - x.sum(), 0, 1))


def outcome(x):
    objective, inequalities, _ = values(x)
    return Outcome(x, objective, np.array(inequalities))


BEST = min((outcome(best_with(i, j)) for i in range(20) for j in range(20)), key=lambda each: each.rank)


def test_it_moves_integers_and_a_continuous_variable_together():
    task = Task(SPACE, 100, np.random.default_rng(0), constrained=True)
    archive, centre = Archive(task), outcome(best_with(9, 9))
    for x in SPACE.snap(centre.x + 0.1 * task.rng.standard_normal((30, 3))):
        archive.add(outcome(x))
    archive.add(centre)
    proposal = outcome(Branching(task, archive, centre).propose(centre, news=False))
    assert proposal.feasible
    assert proposal.x == pytest.approx(BEST.x, abs=1e-3)


@pytest.mark.parametrize("workers", [1, 4])
def test_auto_finds_the_best_integers_on_an_active_constraint(workers):
    task = Task(SPACE, 45, np.random.default_rng(1), workers=workers, constrained=True)
    best = drive(resolve("auto")(task), task, values).best
    assert best.feasible
    assert best.objective == pytest.approx(BEST.objective, abs=1e-4)
