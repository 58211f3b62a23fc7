"""Failures that are not the designs' cost no budget, and teach the search nothing."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from globalopt import InputError, Problem, Study, StudyError, load
from globalopt.run.checks import outage
from globalopt.simulation.job import current_job
from support.processes import globalopt, json_of, wait_for
from support.studies import STUDY, designs, write_study


class Model:
    """Fails on the calls in `down`, and at the designs where `bad` holds."""

    def __init__(self, down=(), bad=lambda design: False):
        self.down, self.bad, self.calls, self._lock = down, bad, 0, threading.Lock()

    def _call(self):
        with self._lock:
            self.calls += 1
            if self.calls in self.down:
                raise RuntimeError("no licence")

    def __call__(self, design):
        self._call()
        if self.bad(design):
            raise RuntimeError("diverged")
        return {"f": (1 - design["a"]) ** 2 + 10 * (design["b"] - design["a"] ** 2) ** 2}

    def gradient(self, design):
        self._call()
        valley = 20 * (design["b"] - design["a"] ** 2)
        return {"f": [-2 * (1 - design["a"]) - 2 * design["a"] * valley, valley]}


def study(model, gradient=None, **settings):
    variables = {"a": {"min": -2, "max": 2, "start": -0.5}, "b": (-2, 2)}
    problem = Problem(model, variables, minimize="f", gradient=gradient)
    return Study(problem, **{"method": "ga", "budget": 40, "seed": 0, "outage_patience": 30} | settings)


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(outage, "_FIRST_WAIT", 1e-6)
    monkeypatch.setattr(outage, "_LONGEST_WAIT", 1e-4)


def uncounted(result, phase):
    return [each for each in result.uncounted if each.phase == phase]


@pytest.mark.parametrize("method", ["auto", "ga", "ego", "sqp", "trust", "sobol", "ga+sqp"])
@pytest.mark.parametrize("workers", [1, 4])
def test_a_run_waits_for_an_outage_to_end_and_runs_its_designs_again(method, workers, tmp_path, caplog):
    with ThreadPoolExecutor(workers) as threads:
        model = Model(range(12, 52))
        result = study(model, method=method, budget=30, workers=threads, store=tmp_path).run()
    assert (len(result.evaluations), result.failed) == (30, 0)
    assert set(designs(uncounted(result, "outage"))) <= set(designs(result.evaluations))
    assert len(result.evaluations) + len(result.uncounted) == model.calls
    assert load(tmp_path).summary() == result.summary()
    assert "no fault of the designs" in caplog.text


@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize("first", [2, 7, 12, 13])
def test_a_refiner_ends_where_it_would_have(first, gradients):
    def solve(model):
        return study(model, model.gradient if gradients else None, method="sqp", budget=300).run()

    whole, disturbed = solve(Model()), solve(Model(range(first, first + 30)))
    assert (disturbed.failed, disturbed.optima[0].converged) == (0, True)
    assert disturbed.optima[0].evaluation.variables == whole.optima[0].evaluation.variables


@pytest.mark.parametrize("first", [10, 38])
def test_past_the_patience_it_stops_and_the_next_run_goes_on(first, tmp_path):
    with pytest.raises(StudyError, match=r"no fault of the designs.*no licence"):
        study(Model(range(first, 10**9)), store=tmp_path, outage_patience=0.05).run()
    stopped = load(tmp_path)
    assert (len(stopped.evaluations), stopped.failed) == (first - 1, 0)
    with pytest.raises(StudyError, match="no licence"):
        study(Model(range(10**9)), store=tmp_path, outage_patience=0).run()
    result = study(Model(), store=tmp_path).run()
    assert (len(result.evaluations), result.failed) == (40, 0)
    assert set(designs(uncounted(stopped, "outage"))) <= set(designs(result.evaluations))


def test_a_slow_control_does_not_vouch_for_failures_that_came_after_it_began():
    model, failing = Model(range(6, 10**9)), threading.Event()

    def simulate(design):
        if current_job.get().phase == "control" and not failing.is_set():
            failing.set()
            wait_for(lambda: model.calls >= 15)
            return {"f": 1.0}
        return model(design)

    with ThreadPoolExecutor(2) as threads, pytest.raises(StudyError, match="no licence"):
        study(simulate, method="sobol", workers=threads, outage_patience=0).run()


def test_optima_outlast_an_outage(tmp_path):
    settings = {"method": "sobol+sqp", "budget": 400, "outage_patience": 0}
    known = study(Model(), **settings).run(lambda now: now.evaluations == 300).optima
    with pytest.raises(StudyError):
        study(Model(range(301, 10**9)), store=tmp_path, **settings).run()
    assert known[0].converged
    assert load(tmp_path).optima[0].evaluation.variables == known[0].evaluation.variables


def test_a_streak_that_a_stop_cut_short_is_judged_by_the_next_run(tmp_path):
    assert study(Model(range(10, 10**9)), store=tmp_path).run(lambda now: now.failed == 4).failed == 4
    assert study(Model(range(8)), store=tmp_path).run().failed == 0


def test_the_designs_own_failures_count_and_take_few_controls():
    model = Model(bad=lambda design: abs(design["a"] + 0.5) > 0.05)
    result = study(model, method="sobol", budget=200).run()
    assert result.failed == sum(model.bad(each.variables) for each in result.evaluations) > 180
    assert 0 < len(uncounted(result, "control")) == len(result.uncounted) <= 14


def test_designs_that_cause_outages_are_blamed_in_the_end():
    def bad(design):
        if poisonous := design["a"] > -0.4 or design["a"] < -0.6:
            model.down = [model.calls + 1]
        return poisonous

    model = Model(bad=bad)
    result = study(model, method="sobol", budget=20).run()
    assert len(result.evaluations) == 20
    assert result.failed > 10


def test_retries_get_past_random_failures():
    model = Model(set(np.flatnonzero(np.random.default_rng(0).random(200) < 0.3).tolist()))
    result = study(model, retries=8).run()
    assert (len(result.evaluations), result.failed) == (40, 0)
    assert len(uncounted(result, "retried")) == model.calls - 40 > 5


def test_stored_failures_are_run_again_on_request(tmp_path):
    def bad(design):
        return design["a"] > 1.5

    first = study(Model({3, 9}, bad), store=tmp_path, method="sobol").run()
    again = study(Model(bad=bad), store=tmp_path, method="sobol", retry_failed=True).run()
    assert sorted(designs(again.evaluations)) == sorted(designs(first.evaluations))
    assert again.failed == sum(bad(each.variables) for each in again.evaluations) < first.failed
    assert len(uncounted(load(tmp_path), "retried")) == first.failed


@pytest.mark.parametrize("settings", [{"retries": -1}, {"outage_patience": "soon"}, {"outage_patience": -1}])
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        study(Model(), **settings)


def test_the_command_exits_with_status_one(tmp_path):
    file = write_study(
        tmp_path, STUDY.replace("[variables]", 'outage_patience = "0.1s"\nretries = 1\n[variables]')
    )
    globalopt("run", file, "--budget", 3)
    (tmp_path / "broken").touch()
    stopped = globalopt("run", file, "--budget", 20, "--accept-changes")
    assert (stopped.returncode, "no fault of the designs" in stopped.stderr) == (1, True)
    (tmp_path / "broken").unlink()
    summary = json_of(globalopt("run", file, "--budget", 20, "--retry-failed", "--json"))
    assert (summary["evaluations"], summary["failed"], summary["uncounted"]["outage"]) == (20, 0, 3)
