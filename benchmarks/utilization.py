"""How busy 64 slots stay when simulations take very unequal times.

    python -m benchmarks.utilization [ga pso ego auto generations pysot]

Each evaluation really sleeps: lognormal, mean 5 s, sigma 0.8. Ours run on Dask with the store on.
"""

import math
import sys
import tempfile
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np

SLOTS, BUDGET, VARIABLES = 64, 1000, 10
MEAN_SECONDS, SIGMA = 5.0, 0.8
LOW, HIGH = -15.0, 20.0


def duration(rng):
    return rng.lognormal(math.log(MEAN_SECONDS) - SIGMA**2 / 2, SIGMA)


def ackley(x):
    return 20 + math.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(2 * np.pi * x)))


def simulate(x):
    time.sleep(duration(np.random.default_rng(zlib.crc32(x.tobytes()))))
    return ackley(x)


def busy_share(spans, slots):
    """From the first start to the last."""
    started, finished = np.transpose(spans)
    return (np.minimum(finished, started.max()) - started).sum() / (slots * np.ptp(started))


def ours(method):
    import dask.config
    from distributed import Client, LocalCluster

    import globalopt
    from globalopt.cluster.dask import UNPROFILED

    local = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set(UNPROFILED),  # as on the workers that a study starts for itself
        LocalCluster(n_workers=8, threads_per_worker=SLOTS // 8, memory_limit=0, **local) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as store,
    ):
        bounds = [(LOW, HIGH)] * VARIABLES
        found = globalopt.minimize(
            simulate, bounds, method=method, budget=BUDGET, workers=client, seed=1, store=store
        )
        return [each.timing[1:] for each in globalopt.load(store).evaluations], found.fun


def timed(spans):
    def evaluate(x):
        started = time.time()
        value = simulate(np.asarray(x))
        spans.append((started, time.time()))
        return value

    return evaluate


def generations():
    """SciPy's differential evolution, which awaits each generation of one design for each slot."""
    from scipy.optimize import differential_evolution

    spans, first = [], np.random.default_rng(1).uniform(LOW, HIGH, (SLOTS, VARIABLES))
    with ThreadPoolExecutor(SLOTS) as threads:
        settings = {"updating": "deferred", "workers": threads.map, "polish": False, "rng": 1, "tol": 0}
        bounds = [(LOW, HIGH)] * VARIABLES
        found = differential_evolution(timed(spans), bounds, maxiter=BUDGET // SLOTS, init=first, **settings)
    return spans, found.fun


def pysot():
    from poap.controller import BasicWorkerThread, ThreadController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import Ackley
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    np.random.seed(1)
    spans, box, controller = [], Ackley(VARIABLES), ThreadController()
    # Its initial design must keep every worker busy until a model can be fitted.
    design = SymmetricLatinHypercube(VARIABLES, SLOTS + 2 * (VARIABLES + 1))
    model = RBFInterpolant(VARIABLES, box.lb, box.ub)
    controller.strategy = DYCORSStrategy(BUDGET, box, design, model, asynchronous=True)
    for _ in range(SLOTS):
        controller.launch_worker(BasicWorkerThread(controller, timed(spans)))
    best = controller.run().value
    return spans, best


def main(names):
    others = {"generations": generations, "pysot": pysot}
    print("| method | slots busy | wall seconds | best value |\n|---|---|---|---|")
    for name in names or ["ga", "pso", "ego", "auto", *others]:
        spans, best = others[name]() if name in others else ours(name)
        print(f"| {name} | {busy_share(spans, SLOTS):.1%} | {np.ptp(spans):.0f} | {best:.3g} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
