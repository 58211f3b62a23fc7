"""Runs a tool on a case. The harness, not the tool, counts evaluations, judges them and cuts at the budget.

Each start is a forked process, which contains a tool that ignores its budget, prints, writes files or aborts.
"""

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
from .scoring import gap, score


def run(tool, case, time_limit=600.0):
    """The result's seconds are CPU time up to the last evaluation, without imports and the problem's own."""
    _warm_up(tool)
    gaps, seconds, starts, errors = [], 0.0, 0, []
    while (left := case.budget - len(gaps)) > 0:
        rows, error = _start(tool, case.problem, left, case.seed + starts, time_limit - seconds)
        gaps += [each for each, _ in rows]
        seconds += rows[-1][1] if rows else 0.0
        starts += 1
        if len(gaps) == case.budget:
            break
        if error == "time limit":
            return score(gaps, case.budget, seconds, error)
        if error and not (gaps and tool.restarts):
            raise RuntimeError(f"{tool.name} failed on {case.key}:\n{error}")
        errors += [error] if error else []
        if not (rows and tool.restarts):
            break
    note = f"{starts} starts" * (starts > 1) + f" ({len(errors)} crashed)" * bool(errors)
    return score(gaps, case.budget, seconds, note)


@cache
def _warm_up(tool):
    """A short run here, so that every fork inherits what the tool imports on first use."""
    if not tool.native:
        bowl = Problem("bowl", lambda x: np.array([x @ x]), np.array([[-1.0, 2.0]] * 2), 0.0)
        tool.search(bowl, 12, 1)


def _start(tool, problem, budget, seed, time_limit):
    """One (gap, seconds so far) for each evaluation, and what went wrong, if anything."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder, receiver:
        child = context.Process(target=_child, args=(tool, problem, budget, seed, time_limit, sender, folder))
        child.start()
        sender.close()
        rows = []
        with suppress(EOFError):
            while True:
                rows.append(receiver.recv())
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

    def counted(x):
        nonlocal spent, seconds, resumed
        if spent == budget:
            os._exit(0)  # tools catch exceptions, and would carry on
        spent += 1
        seconds += time.process_time() - resumed
        values = problem.values(np.clip(x, *problem.bounds.T))
        sender.send((gap(values, problem.optimum), seconds))
        resumed = time.process_time()
        return values

    tool.search(replace(problem, values=counted, optimum=math.nan), budget, seed)
