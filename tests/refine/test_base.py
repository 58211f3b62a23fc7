import gc
import threading
from dataclasses import replace

import numpy as np
import pytest

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.refine.base import Refiner, Stop
from globalopt.refine.callbacks import turn_around
from globalopt.strategy import Outcome, Task
from support.drive import drive
from support.refining import MAIN, bowl, chance, refine


def task(dimension=3, **settings):
    return Task(Space.box(dimension), 100, np.random.default_rng(0), **settings)


def constrained(x):
    return bowl(x), [0.9 - x @ x], [x[0] - x[1] ** 2]


@pytest.mark.parametrize("method", [*MAIN, "newton", "powell"])
def test_requests_do_not_depend_on_workers_order_or_seed(method):
    def values(x):
        return np.nan if chance(x).random() < 0.1 else constrained(x)

    runs = [refine(method, values, [0.9, 0.2, 0.7], workers=n, seed=n, budget=2000) for n in (1, 5)]
    alone, together = ({outcome.x.tobytes() for outcome in run.simulated} for _, run in runs)
    assert runs[0][0].done
    assert alone == together


def test_a_gradient_that_comes_unasked_changes_nothing():
    def asked(generous):
        refiner, points = resolve("sqp")(task()), []
        while request := refiner.ask():
            points.append(tuple(request.x))
            jacobian = np.ones((1, 3)) if generous else None
            refiner.tell(Outcome(request.x, bowl(request.x), jacobian=jacobian, request=request))
        return points

    assert asked(True) == asked(False)


def test_differences_are_offered_all_at_once():
    refiner = resolve("sqp")(task(5))
    start = refiner.ask()
    assert refiner.ask() is None
    refiner.tell(Outcome(start.x, bowl(start.x), request=replace(start, origin="sqp 2")))
    assert len(list(iter(refiner.ask, None))) == 10


@pytest.mark.parametrize("method", MAIN)
def test_the_iterate_has_multipliers_when_the_budget_ends_first(method):
    refiner, run = refine(method, constrained, [0.9, 0.2, 0.7], budget=17)
    (optimum,) = refiner.optima
    assert refiner.done is None and not optimum.converged
    assert any(np.array_equal(optimum.x, outcome.x) for outcome in run.simulated)
    assert optimum.multipliers.equalities.shape == (1,)


@pytest.mark.parametrize("method", MAIN)
def test_the_residual_is_never_that_of_an_earlier_iterate(method):
    designs = {}
    for budget in range(8, 24):
        (optimum,) = refine(method, constrained, [0.9, 0.2, 0.7], budget=budget)[0].optima
        if optimum.kkt_residual is not None and optimum.kkt_residual > 1e-6:
            designs.setdefault(optimum.kkt_residual, set()).add(optimum.x.tobytes())
    assert len(designs) > 1
    assert all(len(each) == 1 for each in designs.values())


def test_a_start_that_fails_is_replaced():
    _, run = refine("sqp", lambda x: np.nan if x[0] > 0.7 else bowl(x), [0.95, 0.1])
    assert run.simulated[0].failed
    assert run.best.objective < 1e-10


def test_says_so_when_everything_fails():
    refiner, _ = refine("sqp", lambda x: np.nan, [0.5, 0.5])
    assert "failed at the start" in refiner.done
    assert not refiner.optima


def test_has_nothing_to_do_on_discrete_axes():
    refiner, run = refine("sqp", bowl, [0.1, 0.9], space=replace(Space.box(2), levels=np.array([5, 5])))
    assert "no continuous variable" in refiner.done
    assert len(run.simulated) == 1


def test_a_method_that_cycles_through_known_points_is_stopped():
    class Cycling(Refiner):
        name = "cycling"

        def descend(self, start):
            while True:
                yield from self.evaluate(start.x)

    refiner = Cycling(task())
    drive(refiner, task(), bowl)
    assert "already evaluated" in refiner.done


class Library(Refiner):
    name = "library"

    def __init__(self, routine):
        super().__init__(task(1))
        self.routine = routine

    def descend(self, start):
        def answer(x):
            return (yield from self.evaluate(np.array([x]))).objective

        return Stop((yield from turn_around(self.routine, answer)))


def test_a_routine_that_calls_back_gets_its_answers_and_returns():
    refiner = Library(lambda function: str([function(0.25), function(1.0)]))
    drive(refiner, task(1), lambda x: 4 * x[0])
    assert refiner.done == "[1.0, 4.0]"


def test_an_error_in_the_routine_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        drive(Library(lambda function: 1 / function(0.0)), task(1), lambda x: x[0])


def test_an_abandoned_routine_leaves_no_thread():
    before = set(threading.enumerate())
    refine("powell", bowl, [0.9, 0.9], budget=12)
    started = set(threading.enumerate()) - before
    assert started
    gc.collect()
    for thread in started:
        thread.join(10)
        assert not thread.is_alive()
