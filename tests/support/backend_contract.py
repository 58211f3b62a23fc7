"""What every backend must do. Run as a script under mpiexec, it checks MPI and writes the verdicts."""

import ctypes
import json
import logging
import os
import signal
import subprocess
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from globalopt import Problem, Simulation, Solution, Study, StudyError, Variable, load, minimize
from globalopt.store.reader import read_folder
from support.processes import assert_all_end, lines, log, wait_for

BOX = {"x": (0.0, 1.0)}


@contextmanager
def logged_warnings():
    messages, handler = [], logging.Handler(logging.WARNING)
    handler.emit = lambda record: messages.append(record.getMessage())
    logging.getLogger("globalopt").addHandler(handler)
    try:
        yield messages
    finally:
        logging.getLogger("globalopt").removeHandler(handler)


def study(function, workers, budget, **keywords):
    problem = Problem(function, BOX, minimize="f")
    return Study(problem, method="lhs", budget=budget, workers=workers, seed=0, **keywords)


def runs_a_lambda_to_its_optimum(workers, folder):
    centre = np.array([0.3, -0.2])
    result = minimize(
        lambda x: ((x - centre) ** 2).sum(), [(-1, 1)] * 2, method="sqp", seed=0, workers=workers
    )
    assert result.x == pytest.approx(centre, abs=1e-5)


def spends_the_budget_exactly_and_records_failures(workers, folder):
    def simulate(design):
        log(folder / "calls", design["x"])
        if design["x"] < 0.2:
            raise KeyError("no such boundary")
        return {"f": np.nan if design["x"] > 0.8 else design["x"]}

    result = study(simulate, workers, 20).run()
    assert sorted(map(float, lines(folder / "calls"))) == sorted(e.variables["x"] for e in result.evaluations)
    assert (len(result.evaluations), result.failed) == (20, 8)
    for each in result.evaluations:
        x = each.variables["x"]
        assert each.objective == (x if 0.2 <= x <= 0.8 else None)
        assert ("in simulate" in (each.traceback or "")) == (x < 0.2)


def reuses_the_solved_state_for_a_gradient(workers, folder):
    class Bowl(Simulation):
        has_gradients, variables = True, (Variable("x", 0, 1, start=0.9),)

        def evaluate(self, design):
            return Solution({"f": (design["x"] - 0.25) ** 2}, state=np.array([design["x"] - 0.25]))

        def differentiate(self, design, responses, state):
            return {"f": {"x": 2 * state[0]}}

    result = Study(Problem(Bowl(), minimize="f"), method="sqp", workers=workers).run()
    assert result.best.variables["x"] == pytest.approx(0.25)
    assert result.gradients > 0
    assert not any(each.gradient_error for each in result.evaluations)


def shows_the_traceback_when_all_fail(workers, folder):
    with pytest.raises(StudyError, match="ZeroDivisionError"):
        study(lambda design: 1 / 0, workers, 500).run()


def kills_a_hung_process_tree_and_goes_on(workers, folder):
    def simulate(design):
        if design["x"] < 0.25:
            # In its own session, as mpiexec's ranks are.
            log(folder / "pids", subprocess.Popen(["sleep", "600"], start_new_session=True).pid)
            log(folder / "pids", os.getpid())
            ctypes.PyDLL(None).sleep(600)  # keeps the GIL
        return {"f": design["x"]}

    result = study(simulate, workers, 4, timeout=1.5).run()
    assert [each.error for each in result.evaluations if each.failed] == [
        "The simulation timed out after 1.5 s."
    ]
    assert_all_end(list(map(int, lines(folder / "pids"))))


def blames_a_design_only_if_it_kills_its_process_each_time(workers, folder):
    def simulate(design):
        x = design["x"]
        log(folder / "calls", int(x * 4))
        if x < 0.25:
            ctypes.string_at(0)
        elif x < 0.5:
            os._exit(3)
        elif x < 0.75 and lines(folder / "calls").count("2") == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return {"f": x}

    result = study(simulate, workers, 4, timeout=300).run()
    crash, left, unlucky, fine = sorted(result.evaluations, key=lambda each: each.variables["x"])
    assert "Segmentation" in crash.error
    assert "status 3" in left.error
    assert not (unlucky.failed or fine.failed)
    assert sorted(lines(folder / "calls")) == list("000111223")


def runs_the_designs_of_an_outage_again(workers, folder):
    def simulate(design):
        log(folder / "calls", 1)
        if 6 < len(lines(folder / "calls")) < 22:
            raise RuntimeError("no licence")
        return {"f": design["x"]}

    result = study(simulate, workers, 20, outage_patience=5).run()
    assert (len(result.evaluations), result.failed) == (20, 0)
    assert 20 + len(result.uncounted) == len(lines(folder / "calls"))


def draws_other_random_numbers_in_each_process(workers, folder):
    unseeded, seeded = np.random.default_rng(), np.random.default_rng(0)

    def simulate(design):
        draws = {"unseeded": unseeded.random(), "seeded": seeded.random()}
        log(folder / "draws", draws["unseeded"])
        if lines(folder / "draws")[0] == str(draws["unseeded"]):
            os._exit(1)
        return {"f": 0.0, "pid": os.getpid(), **draws}

    with logged_warnings() as warnings:
        responses = [each.responses for each in study(simulate, workers, 8, timeout=300).run().evaluations]
    assert len(set(lines(folder / "draws"))) == 9
    first = np.random.default_rng(0).random()
    later = [each["seeded"] for each in responses if each["seeded"] != first]
    assert len(set(later)) == len(later) == 8 - len({each["pid"] for each in responses})
    assert sum("random generator" in each for each in warnings) == (workers != "mpi" or _rank() == 0)


def _rank():
    from mpi4py import MPI

    return MPI.COMM_WORLD.rank


def a_slow_simulation_holds_up_no_other(workers, folder):
    def simulate(design):
        try:
            (folder / "slow").mkdir()
        except FileExistsError:
            log(folder / "quick", 1)
        else:
            wait_for(lambda: len(lines(folder / "quick")) == 11)
        return {"f": design["x"]}

    assert study(simulate, workers, 12).run().failed == 0


def queues_jobs_only_while_simulations_are_instant(workers, folder):
    def simulate(design):
        log(folder / "calls", design["x"])
        time.sleep(0.1 * (folder / "slow").exists())
        return {"f": design["x"]}

    def watch(progress):
        running.append(progress.running)
        if progress.running > 2 and not (folder / "slow").exists():
            (folder / "slow").write_text(str(len(running)))
        return (folder / "slow").exists() and len(running) > int((folder / "slow").read_text()) + 80

    running = []
    result = study(simulate, workers, 3000, store=folder / "store").run(watch)
    stored = load(folder / "store").evaluations
    assert sorted(map(float, lines(folder / "calls"))) == sorted(each.variables["x"] for each in stored)
    assert result.reason == "stopped by the callback"
    assert not read_folder(folder / "store").pending
    assert all(count <= 2 for count in running[:100] + running[-10:])


def keeps_its_children_between_jobs_and_ends_them_after(workers, folder):
    result = study(lambda design: {"f": 0.0, "pid": os.getpid()}, workers, 12, timeout=300).run()
    pids = {int(each.responses["pid"]) for each in result.evaluations}
    assert len(pids) <= 2
    assert os.getpid() not in pids
    assert_all_end(pids)


def abandons_running_work_when_the_coordinator_fails(workers, folder):
    def simulate(design):
        log(folder / "pids", os.getpid())
        if lines(folder / "pids")[0] == str(os.getpid()):
            time.sleep(600)
        return {"f": 0.0}

    def fail(progress):
        raise StudyError("from the callback")

    with pytest.raises(StudyError, match="from the callback"):
        study(simulate, workers, 5, timeout=900).run(fail)
    assert_all_end(list(map(int, lines(folder / "pids"))))


EVERY = [
    runs_a_lambda_to_its_optimum,
    spends_the_budget_exactly_and_records_failures,
    reuses_the_solved_state_for_a_gradient,
    shows_the_traceback_when_all_fail,
    kills_a_hung_process_tree_and_goes_on,
    blames_a_design_only_if_it_kills_its_process_each_time,
    runs_the_designs_of_an_outage_again,
    draws_other_random_numbers_in_each_process,
]
PARALLEL = [a_slow_simulation_holds_up_no_other]
# No task can be aimed at one worker of a process pool, so its children live until it is shut down.
ADDRESSABLE = [
    keeps_its_children_between_jobs_and_ends_them_after,
    abandons_running_work_when_the_coordinator_fails,
]
QUEUEING = [queues_jobs_only_while_simulations_are_instant]


def main(root):
    from mpi4py import MPI

    verdicts = {}
    for check in EVERY + PARALLEL + ADDRESSABLE + QUEUEING:
        (root / check.__name__).mkdir(exist_ok=True)
        try:
            verdicts[check.__name__] = check("mpi", root / check.__name__)
        except (Exception, pytest.fail.Exception):
            verdicts[check.__name__] = traceback.format_exc()
    (root / f"rank{MPI.COMM_WORLD.rank}.json").write_text(json.dumps(verdicts))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
