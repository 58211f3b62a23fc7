"""One run of a tool, and the stored runs: a CSV file for each tool, with a line for each case and seed."""

import csv
import time
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from .problems import RESULTS
from .tools import PEERS, ours


class Run(NamedTuple):
    missing: float
    seconds: float  # of CPU, without the problem's own
    evaluations: int


class Recorder:
    def __init__(self, case):
        self.case, self.values, self.costs, self.cost, self.seconds = case, [], [], 0, 0.0

    def __call__(self, x):
        began, found = time.process_time(), self.case.values(x)
        for row in found:
            self.cost += 1
            self.values.append(row)
            self.costs.append(self.cost)
        self.seconds += time.process_time() - began
        return found

    def gradient(self, x):
        """Those of all responses together cost one simulation."""
        self.cost += 1
        return self.case.jacobian(x)

    def missing(self, cost):
        return self.case.missing(self.values[: np.searchsorted(self.costs, cost, side="right")])


def run(tool, case, seed):
    recorder, function = Recorder(case), PEERS[tool][1] if tool in PEERS else partial(ours, tool)
    case.missing([])  # so that finding the best front is not timed
    began = time.process_time()
    function(case, recorder, seed)
    seconds = time.process_time() - began - recorder.seconds
    return Run(recorder.missing(case.budget), seconds, min(recorder.cost, case.budget))


def stored(tool):
    """By the case's key and the seed. A later line replaces an earlier one."""
    path = RESULTS / f"{tool}.csv"
    rows = csv.reader(path.read_text().splitlines()[1:] if path.exists() else ())
    return {(key, int(seed)): Run(float(a), float(b), int(c)) for key, seed, _, a, b, c in rows}


def store(tool, case, seed, found):
    package = PEERS[tool][0] if tool in PEERS else "globalopt"
    row = case.key, seed, version(package), f"{found.missing:.4g}", f"{found.seconds:.3g}", found.evaluations
    with (RESULTS / f"{tool}.csv").open("a", newline="") as file:
        header = [] if file.tell() else [("case", "seed", "version", *Run._fields)]
        csv.writer(file, lineterminator="\n").writerows([*header, row])
