"""Runs jobs in forked processes, until an allowance of CPU seconds is used."""

import multiprocessing
import os
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait

_jobs = []  # inherited by the forks, since problems cannot be pickled


def cpu_seconds():
    """Of this process and its ended children."""
    return sum(os.times()[:4])


def _timed(index):
    before = cpu_seconds()
    return index, _jobs[index](), cpu_seconds() - before


def run(jobs, processes, allowance):
    """Yields (index, answer, CPU seconds) as the jobs end. None starts once the allowance is used."""
    _jobs[:] = jobs
    waiting, running = list(range(len(jobs))), set()
    with ProcessPoolExecutor(processes, multiprocessing.get_context("fork")) as pool:
        while running or (waiting and allowance > 0):
            while waiting and allowance > 0 and len(running) < processes:
                running.add(pool.submit(_timed, waiting.pop(0)))
            ended, running = wait(running, return_when=FIRST_COMPLETED)
            for future in ended:
                allowance -= future.result()[-1]
                yield future.result()
