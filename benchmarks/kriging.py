"""Our kriging against SMT's and egobox's, and the cost of a proposal as the store grows.

python -m benchmarks.kriging [fit] [proposals]
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.sampling.latin import latin_hypercube
from globalopt.strategy import Outcome, Task
from globalopt.surrogates.kriging import Kriging

from .peers.problems import ackley, rosenbrock

VARIABLES, POINTS = 10, 200


def wing_weight(x):
    """The weight of a light aircraft's wing (Forrester, Sobester and Keane)."""
    low = np.array([150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025])
    high = np.array([200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08])
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = low + x * (high - low)
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    return (
        0.036 * area**0.758 * fuel**0.0035 * shape * pressure**0.006 * (load * gross) ** 0.49 + area * paint
    )


def ours(x, y):
    model = Kriging()
    model.fit(x, y)
    model.predict(x[:1])  # the final factorization waits for a prediction
    return lambda points: model.predict(points)[0]


def smt(x, y):
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(x, y)
    model.train()
    return model.predict_values


def egobox(x, y):
    from egobox import Gpx

    return Gpx.builder().fit(x, y).predict


def fit():
    """CPU seconds, and the spread of the errors at other points as a share of the function's own."""
    rng = np.random.default_rng(0)
    x, others = latin_hypercube(POINTS, VARIABLES, rng), rng.random((2000, VARIABLES))
    print("| function | model | fit, s | times ours | test error |\n|---|---|---|---|---|")
    for name, function in (("wing weight", wing_weight), ("Rosenbrock", lambda x: rosenbrock(4 * x - 2))):
        y, truth = (np.array([function(point) for point in points]) for points in (x, others))
        seconds = {}
        for train in (ours, egobox, smt):
            train(x[:12, :2], y[:12])  # so that imports are not timed
            before = time.process_time()
            predict = train(x, y)
            seconds[train] = time.process_time() - before
            error = np.std(np.ravel(predict(others)) - truth) / np.std(truth)
            ratio = seconds[train] / seconds[ours]
            print(
                f"| {name} | {train.__name__} | {seconds[train]:.3g} | {ratio:.0f} | {error:.2g} |",
                flush=True,
            )


def proposal_seconds(method, stored, steps=150):
    """The mean cost of an ask and its tell, refits included."""
    rng = np.random.default_rng(0)
    strategy = resolve(method)(Task(Space.box(VARIABLES), 2 * stored, rng))
    for x in rng.random((stored, VARIABLES)):
        strategy.tell(Outcome(x, ackley(35 * x - 15)))
    before = time.process_time()
    for _ in range(steps):
        request = strategy.ask()
        strategy.tell(Outcome(request.x, ackley(35 * request.x - 15), request=request))
    return (time.process_time() - before) / steps


def proposals():
    print("| method | at 1,000 stored, ms | at 10,000, ms | ratio |\n|---|---|---|---|")
    for method in ("ego", "auto"):
        few, many = (proposal_seconds(method, stored) for stored in (1000, 10_000))
        print(f"| {method} | {1e3 * few:.1f} | {1e3 * many:.1f} | {many / few:.2f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in sys.argv[1:] or ["fit", "proposals"]:
            {"fit": fit, "proposals": proposals}[part]()
