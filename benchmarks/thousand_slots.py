"""How busy `auto` keeps 1,000 slots of real Dask workers, with the store on: `python -m benchmarks.thousand_slots`.

Each evaluation sleeps a lognormal time with a mean of a minute. It does so in the worker's own thread, since one
machine has no room for the thousand child processes that a cluster would spread over its nodes.
"""

import tempfile
import time
import zlib
from unittest.mock import patch

import dask.config
import numpy as np
from distributed import Client, LocalCluster

import globalopt
from globalopt.cluster.dask import UNPROFILED
from globalopt.simulation.worker.runner import DirectRunner, Runner

from .utilization import HIGH, LOW, MEAN_SECONDS, VARIABLES, ackley, busy_share, duration

SLOTS, WORKERS, BUDGET, SECONDS = 1000, 10, 5000, 60.0


def simulate(design):
    x = np.array(list(design.values()))
    time.sleep(duration(np.random.default_rng(zlib.crc32(x.tobytes()))) * SECONDS / MEAN_SECONDS)
    return {"f": ackley(x)}


class InThread(Runner):
    def __init__(self, simulation, timeout):
        super().__init__(simulation, timeout)
        self._direct = DirectRunner(simulation)

    def __call__(self, job):
        return self._direct(job)


def main():
    problem = globalopt.Problem(simulate, {f"x{i}": (LOW, HIGH) for i in range(VARIABLES)}, minimize="f")
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        dask.config.set(UNPROFILED),
        LocalCluster(
            n_workers=WORKERS, threads_per_worker=SLOTS // WORKERS, processes=False, **local
        ) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as store,
        patch("globalopt.cluster.dask.client.Runner", InThread),
    ):
        result = globalopt.Study(problem, budget=BUDGET, workers=client, seed=1, store=store).run()
    spans = np.array([each.timing[1:] for each in result.evaluations])
    filled = np.sort(spans[:, 0])[SLOTS - 1]
    later = np.maximum(spans[spans[:, 1] > filled], filled)
    print(f"Slots busy, from the first start to the last: {busy_share(spans, SLOTS):.1%}")
    print(
        f"After the {filled - spans.min():.0f} s that the first {SLOTS} starts took: {busy_share(later, SLOTS):.1%}"
    )
    print(f"Best value {result.best.objective:.3g}, {time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
