"""Instant simulations are committed in groups, and still before anyone hears of them."""

import sqlite3
from concurrent.futures import Future
from contextlib import closing

import pytest

from globalopt import Problem, Study, load
from globalopt.run.backend import Backend
from globalopt.simulation.job import perform

SLOW = 250  # by when simulations count as instant


@pytest.fixture(autouse=True)
def gather_however_slow_the_machine(monkeypatch):
    monkeypatch.setattr("globalopt.run.dispatch.transport._GATHER_SECONDS", 1000)


class Immediate(Backend):
    queues, capacity = True, 2

    def __init__(self, after=lambda job: None):
        self.after, self.returned = after, []

    def start(self, simulation, timeout):
        self.simulation = simulation

    def submit(self, job):
        self.after(job)
        reply, future = perform(self.simulation, job), Future()
        reply.finished = reply.started + 0.01 * (job.number == SLOW)
        self.returned.append(job.number)
        future.set_result(reply)
        return future

    def close(self):
        pass


def stored(folder):
    with closing(sqlite3.connect(folder / "study.db")) as connection:
        return {number for (number,) in connection.execute("SELECT number FROM evaluations")}


def study(backend, folder):
    problem = Problem(lambda design: {"f": design["x"]}, {"x": (0, 1)}, minimize="f")
    return Study(problem, method="lhs", budget=300, seed=0, workers=backend, store=folder)


def test_each_is_stored_before_it_is_reported_and_a_slow_one_at_once(tmp_path):
    waiting = {}
    backend = Immediate(lambda job: waiting.update({job.number: set(backend.returned) - stored(tmp_path)}))

    def check(progress):
        assert progress.latest.number in stored(tmp_path)

    study(backend, tmp_path).run(check)
    assert max(map(len, waiting.values())) > 1
    assert not waiting[SLOW + 1]
    assert len(stored(tmp_path)) == 300


def test_a_group_is_committed_when_the_run_breaks_off(tmp_path):
    def interrupt(job):
        if len(set(backend.returned) - stored(tmp_path)) > 1:
            raise KeyboardInterrupt

    backend = Immediate(interrupt)
    assert study(backend, tmp_path).run().reason == "interrupted"
    assert {each.number for each in load(tmp_path).evaluations} == set(backend.returned)
