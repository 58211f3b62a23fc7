"""Kills the coordinator at random moments, resumes it each time, and checks that the store keeps its word.

    python -m benchmarks.kills [KILLS]

Each round forks a coordinator from this process, which has done the imports, and sends it SIGKILL after a random
time: in about a quarter of the rounds while it resumes, and else while it simulates and commits. A study is resumed
until its budget is spent, and then the next begins. The simulation logs each of its returns, and the coordinator
each evaluation that it reports.
"""

import json
import os
import random
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import globalopt

BUDGET, THREADS, WORKING_SECONDS = 100, 4, 0.1
METHODS = ("ga", "pso", "lhs")
SLOTS = (1, THREADS)


def objective(design):
    return (design["x"] - 1) ** 2 + design["y"] ** 2


def append(path, design):
    with path.open("a") as file:
        file.write(json.dumps([design["x"], design["y"]]) + "\n")


def logged(path):
    return [tuple(json.loads(line)) for line in path.read_text().splitlines()] if path.exists() else []


def coordinate(folder, method, slots, seed):
    def simulate(design):
        time.sleep(0.001 * slots)
        append(folder / "returned", design)
        return {"f": objective(design)}

    problem = globalopt.Problem(simulate, {"x": (-2, 3), "y": (-2, 3)}, minimize="f")
    workers = ThreadPoolExecutor(slots) if slots > 1 else None
    study = globalopt.Study(
        problem, method=method, budget=BUDGET, seed=seed, workers=workers, store=folder / "store"
    )
    study.run(lambda progress: append(folder / "reported", progress.latest.variables))


def killed_at_random(rng, start_ups, folder, *arguments):
    """False if the study ended first. `start_ups` holds the times that rounds took to their first simulation."""
    start = time.perf_counter()
    if not (pid := os.fork()):
        try:
            coordinate(folder, *arguments)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    if start_ups and rng.random() < 0.25:
        time.sleep(rng.uniform(0, start_ups[-1]))
    else:
        while not (
            (folder / "returned").exists() or os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        ):
            time.sleep(0.003)
        start_ups.append(time.perf_counter() - start)
        time.sleep(rng.uniform(0, WORKING_SECONDS))
    os.kill(pid, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    assert status != 1, "a resume failed"
    return status != 0


def stored(folder):
    """Each evaluation's design by its number."""
    if not (folder / "store" / "study.db").exists():
        return {}
    evaluations = globalopt.load(folder / "store").evaluations
    designs = {each.number: (each.variables["x"], each.variables["y"]) for each in evaluations}
    assert len(set(designs.values())) == len(evaluations), "a design is counted twice"
    assert all(each.responses == {"f": objective(each.variables)} for each in evaluations), "a value is wrong"
    return designs


def one_study(folder, method, slots, seed, most):
    """Counts what happened in up to `most` kills."""
    rng, tally, before, killed = random.Random(seed), Counter(), {}, True
    start_ups = []
    while killed and tally["kills"] < most:
        for name in ("returned", "reported"):
            (folder / name).unlink(missing_ok=True)
        killed = killed_at_random(rng, start_ups, folder, method, slots, seed)
        now = stored(folder)
        assert now.items() >= before.items(), "a stored evaluation is gone or changed"
        assert set(logged(folder / "reported")) <= set(now.values()), "a reported evaluation is not stored"
        uncommitted = len(set(logged(folder / "returned")) - set(now.values()))
        assert uncommitted <= slots, "more is to be run again than was running"
        tally.update(
            kills=killed, working=killed and len(before) < len(now) < BUDGET, uncommitted=uncommitted
        )
        before = now
    assert killed or len(before) == BUDGET, "the budget is not spent exactly"
    return tally + Counter(studies=not killed, evaluations=len(before))


def main(kills=1000):
    total = Counter()
    with tempfile.TemporaryDirectory() as root:
        for method in METHODS:  # so that a fork has nothing left to import
            (folder := Path(root, method)).mkdir()
            coordinate(folder, method, 1, 0)
        for seed in count():
            if total["kills"] >= kills:
                return total
            (folder := Path(root, str(seed))).mkdir()
            method, slots = METHODS[seed % len(METHODS)], SLOTS[seed % len(SLOTS)]
            total += one_study(folder, method, slots, seed, kills - total["kills"])


if __name__ == "__main__":
    total = main(*map(int, sys.argv[1:]))
    print(
        f"{total['kills']} kills, {total['working']} of them between a run's first commit and its last. "
        f"{total['studies']} studies were completed, and {total['evaluations']} evaluations stored.\n"
        "None that was stored or reported was lost, changed or counted twice. "
        f"{total['uncommitted']} simulations had returned but were not yet committed."
    )
