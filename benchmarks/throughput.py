"""What the coordinator costs when simulations cost nothing, with the store on.

    python -m benchmarks.throughput dask
    mpiexec -n 3 python -m benchmarks.throughput mpi
    python -m benchmarks.throughput growth

The bare pool runs in two ways: as a search must, with a new task each time one ends, and with every task
submitted at once.
"""

import sys
import tempfile
import time
from queue import SimpleQueue

import numpy as np
import psutil

import globalopt

WORKERS, VARIABLES = 2, 10
PROBLEM = globalopt.Problem(
    lambda design: {"f": sum(value * value for value in design.values())},
    {f"x{index}": (-1, 1) for index in range(VARIABLES)},
    minimize="f",
)


def bowl(x):
    return float(x @ x)


def bare_rates(submit, count):
    points, ended = np.random.default_rng(0).random((2, count, VARIABLES)), SimpleQueue()
    start, held = time.perf_counter(), set()
    for index in range(count + WORKERS):
        if index >= WORKERS:
            (future := ended.get()).result()
            held.discard(future)
        if index < count:
            held.add(future := submit(bowl, points[0, index]))
            future.add_done_callback(ended.put)
    middle = time.perf_counter()
    for future in [submit(bowl, x) for x in points[1]]:
        future.result()
    return count / (middle - start), count / (time.perf_counter() - middle)


def our_rate(workers, count):
    """After the first hundred, which pay for starting the workers' processes."""
    times = []
    with tempfile.TemporaryDirectory() as store:
        study = globalopt.Study(
            PROBLEM, method="ga", budget=count + 100, workers=workers, seed=0, store=store
        )
        study.run(lambda _: times.append(time.perf_counter()))
    return count / (times[-1] - times[99]) if times else None


def show(name, ours, one_by_one, at_once):
    print(
        f"{name}: ours {ours:.0f}/s; bare, one for each worker {one_by_one:.0f}/s (ratio {ours / one_by_one:.2f}); "
        f"bare, all at once {at_once:.0f}/s (ratio {ours / at_once:.2f})"
    )


def dask(count=2000):
    from distributed import Client, LocalCluster

    settings = {
        "n_workers": WORKERS,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        bare_rates(client.submit, 50)
        bare = bare_rates(lambda *call: client.submit(*call, pure=False), count)
        show("Dask", our_rate(client, count), *bare)


def mpi(count=10_000):
    from mpi4py.futures import MPICommExecutor

    ours = our_rate("mpi", count)
    with MPICommExecutor() as pool:  # an MPIPoolExecutor on the ranks that mpiexec started
        if pool is not None:
            bare_rates(pool.submit, 50)
            show("MPI", ours, *bare_rates(pool.submit, count))


def growth(step=10_000, count=100_000):
    marks, process = [], psutil.Process()

    def mark(progress):
        if progress.evaluations % step == 0 or progress.evaluations == 1:
            marks.append((time.process_time(), process.memory_info().rss))

    with tempfile.TemporaryDirectory() as store:
        globalopt.Study(PROBLEM, method="ga", budget=count, seed=0, store=store).run(mark)
    print("| up to evaluation | CPU ms for each | bytes for each |\n|---|---|---|")
    for index, (seconds, size) in enumerate(np.diff(marks, axis=0) / step, 1):
        print(f"| {index * step} | {1e3 * seconds:.3f} | {size:.0f} |")


if __name__ == "__main__":
    {"dask": dask, "mpi": mpi, "growth": growth}[sys.argv[1]]()
