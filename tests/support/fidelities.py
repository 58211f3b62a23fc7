"""Runs a method with stand-ins, with no study: workers are simulated, and finish in the order of their costs."""

from dataclasses import dataclass, field, replace

import numpy as np

from globalopt import methods
from globalopt.strategy import Outcome, Task


@dataclass
class Model:
    """`values(x)` gives the objectives, or those with the inequalities and equalities. None fails."""

    values: object
    cost: float = 1.0
    gradients: bool = False

    def outcome(self, x, name, gradient=False):
        if (found := self.values(x)) is None:
            return Outcome(x, fidelity=name, cost=self.cost)
        f, g, h = self._parts(found)
        outcome = Outcome(x, float(f[0]), g, h, other_objectives=f[1:], fidelity=name, cost=self.cost)
        if not (gradient and self.gradients):
            return outcome
        moved = [[self.values(x + side * step) for step in 1e-6 * np.eye(len(x))] for side in (1, -1)]
        if any(each is None for side in moved for each in side):
            return outcome
        ahead, behind = np.array([[np.concatenate(self._parts(each)) for each in side] for side in moved])
        rows, count = (ahead - behind).T / 2e-6, len(f)
        others = rows[1:count] if count > 1 else None
        return replace(outcome, jacobian=np.vstack([rows[:1], rows[count:]]), other_jacobian=others)

    @staticmethod
    def _parts(found):
        return [
            np.atleast_1d(np.array(each, float))
            for each in (found if type(found) is tuple else (found, (), ()))
        ]


@dataclass
class Run:
    stored: dict = field(default_factory=dict)  # by fidelity and design, in the order finished
    strategy: object = None
    least_running: float = np.inf  # while the budget lasted, once each worker had finished something

    def of(self, fidelity=""):
        return [each for each in self.stored.values() if each.fidelity == fidelity]

    @property
    def best(self):
        return min(self.of(), key=lambda each: each.rank)

    @property
    def spent(self):
        return sum(each.cost for each in self.stored.values())


def run_with(
    method, truth, stand_ins, space, budget, seed=0, stored=(), until=None, measured=False, **settings
):
    """`stored` is from a run to resume. It ends early at a true outcome for which `until` holds."""
    costs = {name: None if measured else model.cost for name, model in stand_ins.items()}
    rng, models = np.random.default_rng(seed), {"": truth, **stand_ins}
    task = Task(space, budget, rng, gradients=truth.gradients, fidelities=costs, **settings)
    build = methods.resolve(method, several=task.objectives > 1)
    run = Run(dict(stored), strategy := methods.watched(method, build, False, task))
    if task.start is not None:
        run.stored.setdefault(("", task.start.tobytes()), truth.outcome(task.start, ""))
    for outcome in run.stored.values():
        strategy.tell(outcome)
    paid, running, now = {key: each.cost for key, each in run.stored.items()}, [], 0.0
    for _ in range(300 * budget):
        while len(running) < task.workers and sum(paid.values()) + 1 <= budget + 1e-6 and not strategy.done:
            if (request := strategy.ask()) is None:
                break
            assert np.array_equal(request.x, space.snap(request.x)) and space.admits(request.x)
            paid[request.fidelity, request.x.tobytes()] = cost = models[request.fidelity].cost
            running.append((now + cost * rng.uniform(0.5, 2), request))
        affordable = sum(paid.values()) + 1 <= budget + 1e-6
        if not running:
            assert strategy.done or not affordable, "waits with nothing running"
            return run
        # The last true evaluation is kept for the best that the running ones find.
        if sum(paid.values()) + 2 <= budget and len(run.stored) > task.workers:
            run.least_running = min(run.least_running, len(running))
        now, request = running.pop(int(np.argmin([end for end, _ in running])))
        key, model = (request.fidelity, request.x.tobytes()), models[request.fidelity]
        outcome = model.outcome(request.x, request.fidelity, request.gradient)
        if key not in run.stored or outcome.jacobian is not None:
            run.stored[key] = outcome
        strategy.tell(replace(run.stored[key], request=request))
        if until and not request.fidelity and until(outcome):
            return run
    raise AssertionError("keeps asking for solved points")
