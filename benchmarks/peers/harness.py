"""Runs a tool on a case. The harness, not the tool, counts evaluations, judges them and cuts at the budget.

Each start is a forked process, which contains a tool that ignores its budget, prints, writes files or aborts.
"""

import gc
import math
import multiprocessing
import os
import resource
import signal
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from .problems import Problem
from .scoring import gap, returned_gaps, score


def run(tool, case, time_limit=600.0):
    """The result's seconds are CPU time up to the last evaluation, without imports and the problem's own."""
    _warm_up(tool)
    starting_gap = case.problem.starting_gap
    made, seconds, starts, errors = [], 0.0, 0, []
    while (left := case.budget - len(made)) > 0:
        rows, error = _start(tool, case.problem, left, case.seed + starts, time_limit - seconds)
        made += [row[:-1] for row in rows]
        seconds += rows[-1][-1] if rows else 0.0
        starts += 1
        if len(made) == case.budget:
            break
        if error == "time limit":
            return score(returned_gaps(made), case.budget, seconds, error, starting_gap)
        if error and not (made and tool.restarts):
            raise RuntimeError(f"{tool.name} failed on {case.key}:\n{error}")
        errors += [error] if error else []
        if not (rows and tool.restarts):
            break
    note = f"{starts} starts" * (starts > 1) + f" ({len(errors)} crashed)" * bool(errors)
    return score(returned_gaps(made), case.budget, seconds, note, starting_gap)


@cache
def _warm_up(tool):
    """A short run here, so that every fork inherits what the tool imports on first use."""
    if not tool.native:
        bowl = Problem("bowl", lambda x: np.array([x @ x]), np.array([[-1.0, 2.0]] * 2), 0.0)
        tool.search(bowl, 12, 1)
    gc.freeze()  # or each fork's first collection copies most of the memory


def _start(tool, problem, budget, seed, time_limit):
    """For each evaluation, a row of `returned_gaps` and the seconds so far; and what went wrong, if anything."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder, receiver:
        child = context.Process(target=_child, args=(tool, problem, budget, seed, time_limit, sender, folder))
        child.start()
        sender.close()
        rows = []
        with suppress(EOFError):
            while True:
                spent, row = receiver.recv()
                rows[spent - 1 :] = [row]
        child.join()
        if child.exitcode == -signal.SIGXCPU:
            return rows, "time limit"
        log = Path(folder, "log").read_text(errors="replace")
    return rows, f"{log[-3000:]}\nexit status {child.exitcode}" if child.exitcode else ""


def _child(tool, problem, budget, seed, time_limit, sender, folder):
    os.chdir(folder)
    log = os.open("log", os.O_WRONLY | os.O_CREAT)
    for stream in (1, 2):
        os.dup2(log, stream)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    hard = resource.getrlimit(resource.RLIMIT_CPU)[1]
    resource.setrlimit(resource.RLIMIT_CPU, (max(math.ceil(time_limit), 1), hard))
    spent, seconds, resumed = 0, 0.0, time.process_time()
    rng, latest, named = np.random.default_rng([seed, 2]), (), None

    def counted(x):
        nonlocal spent, seconds, resumed, latest
        if spent == budget:
            os._exit(0)  # tools catch exceptions, and would carry on
        spent += 1
        seconds += time.process_time() - resumed
        values = problem.values(problem.admitted(x))
        seen = problem.observed(values, rng)
        true = gap(values, problem.optimum, problem.equalities)
        latest = (seen[0] if math.isfinite(true) else math.inf, true)
        sender.send((spent, (*latest, named, seconds)))
        resumed = time.process_time()
        return seen

    def recommend(x):
        nonlocal named
        named = gap(problem.values(problem.admitted(x)), problem.optimum, problem.equalities)
        if spent:
            sender.send((spent, (*latest, named, seconds)))

    tool.search(replace(problem, values=counted, optimum=math.nan, recommend=recommend), budget, seed)
