"""The cost of looking at a long study: `python benchmarks/report.py [EVALUATIONS]`. Times are CPU seconds."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from globalopt import Evaluation, Problem, load
from globalopt.report.live.snapshot import Snapshots
from globalopt.results.evaluation import Timing
from globalopt.store.writer import Store

VARIABLES, WORKERS = 10, 64


def fill(folder, count):
    """Designs that close in on an optimum, of which one in fifty fails."""
    names = [f"x{index}" for index in range(VARIABLES)]
    problem = Problem(print, dict.fromkeys(names, (0, 1)), minimize="f", constraints={"g": {"min": 0.3}})
    rng, began, evaluations = np.random.default_rng(0), time.time(), []
    store = Store(folder, problem)
    store.begin({"method": "ga", "budget": count, "seed": 0})
    for index in range(count):
        x = (0.3 + rng.normal(size=VARIABLES) * 0.5 * 0.01 ** (index / count)).clip(0, 1)
        phase = "sample" if index < count // 50 else "search"
        evaluation = Evaluation(index + 1, dict(zip(names, x.tolist(), strict=True)), x, phase, "ga")
        started = began + 1 + 60 * index / WORKERS
        evaluation.timing = Timing(str(index % WORKERS), started, started + rng.uniform(50, 60))
        if rng.random() < 0.02:
            evaluation.error = f"the residual stalled at {rng.random():.3f}"
        else:
            evaluation.responses = {"f": float(np.arange(1, VARIABLES + 1) @ (x - 0.3) ** 2), "g": x[0]}
        evaluations.append(evaluation)
    store.adopted(evaluations)
    store.close("the budget is spent")


def main(count, folder):
    fill(folder, count)
    subprocess.run([sys.executable, "-m", "globalopt", "report", folder], check=True, capture_output=True)
    used, size = resource.getrusage(resource.RUSAGE_CHILDREN), (folder / "report.html").stat().st_size
    print(f"globalopt report: {used.ru_utime + used.ru_stime:.1f} s, {size / 1e6:.2f} MB")

    result, snapshots = load(folder), Snapshots()
    snapshots.take(replace(result, evaluations=result.evaluations[:-1000]), WORKERS)
    began = time.process_time()
    text = json.dumps(snapshots.take(result, WORKERS))
    print(
        f"live snapshot, with 1,000 new: {1e3 * (time.process_time() - began):.0f} ms, {len(text) / 1e3:.0f} kB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000, Path(scratch))
