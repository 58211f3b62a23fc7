"""Runs a strategy on a function of the unit box, with no study: workers are simulated and finish in any order."""

from dataclasses import dataclass, field, replace

import numpy as np

from globalopt.strategy import Outcome


@dataclass
class Run:
    simulated: list = field(default_factory=list)  # one outcome for each simulation paid for
    gradients: int = 0

    @property
    def best(self):
        return min(self.simulated, key=lambda outcome: outcome.rank)


def drive(strategy, task, values, jacobian=None, seed=0):
    """`values(x)` gives f, or (f, inequalities, equalities); a NaN fails. `jacobian(x)` gives a row for each.

    With several objectives, f is an array of them.

    As in a study, a solved point is free to ask for again, and the start is told first.
    """
    order, run = np.random.default_rng(seed), Run()
    solved, differentiated, paid, running = {}, set(), set(), []

    def finish(x, request):
        key = x.tobytes()
        if key not in solved:
            result = values(x)
            f, g, h = result if isinstance(result, tuple) else (result, (), ())
            f = np.array(f, float, ndmin=1)
            outcome = Outcome(x, float(f[0]), np.array(g, float), np.array(h, float), other_objectives=f[1:])
            solved[key] = outcome if np.isfinite(outcome.values).all() else Outcome(x)
            run.simulated.append(solved[key])
        outcome = replace(solved[key], request=request)
        if request and request.gradient and jacobian and not outcome.failed:
            differentiated.add(key)
            first, others, rest = np.split(np.atleast_2d(jacobian(x)), [1, task.objectives])
            outcome = replace(
                outcome, jacobian=np.vstack([first, rest]), other_jacobian=others if len(others) else None
            )
        strategy.tell(outcome)

    if task.start is not None:
        paid.add(task.start.tobytes())
        finish(task.start, None)
    for _ in range(100 * task.budget):
        while len(running) < task.workers and len(paid) < task.budget and not strategy.done:
            if (request := strategy.ask()) is None:
                break
            assert np.array_equal(request.x, task.space.snap(request.x)), "outside the box or off the levels"
            assert task.space.admits(request.x), "breaks a linear or known constraint"
            paid.add(request.x.tobytes())
            running.append(request)
        if not running:
            assert strategy.done or len(paid) >= task.budget, "waits with nothing running"
            run.gradients = len(differentiated)
            return run
        request = running.pop(order.integers(len(running)))
        finish(request.x, request)
    raise AssertionError("keeps asking for solved points")
