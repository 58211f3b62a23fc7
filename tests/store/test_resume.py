import sqlite3
import threading
import time
from contextlib import closing, nullcontext

import pytest

from globalopt import InputError, Problem, Study, StudyError, load
from globalopt.store import lease
from support.studies import designs

VARIABLES = {"a": {"min": -2, "max": 2, "start": 0.1}, "b": (-2, 2)}


class Model:
    def __init__(self, interrupt_at=None):
        self.seen, self.interrupt_at = [], interrupt_at

    def __call__(self, design):
        self.seen.append(tuple(design.values()))
        if len(self.seen) == self.interrupt_at:
            raise KeyboardInterrupt
        return {"f": (1 - design["a"]) ** 2 + 10 * (design["b"] - design["a"] ** 2) ** 2, "g": design["a"]}


def study(folder, model=None, budget=20, method="ga", **changes):
    problem = Problem(model or Model(), **({"variables": VARIABLES, "minimize": "f"} | changes))
    return Study(problem, method=method, budget=budget, seed=1, store=folder)


def edit(folder, statement, *parameters):
    with closing(sqlite3.connect(folder / "study.db")) as connection, connection:
        connection.execute(statement, parameters)


@pytest.mark.parametrize("method", ["ga", "pso", "ego", "sqp", "ga+sqp", "auto"])
def test_a_larger_budget_continues_and_repeats_only_the_best(method, tmp_path):
    model = Model()
    first = study(tmp_path, model, 14, method).run()
    again = study(tmp_path, model, 14, method).run()
    assert (again.summary(), len(model.seen)) == (first.summary(), 14)
    longer = study(tmp_path, model, 24, method).run()
    assert model.seen.pop(14) == designs([first.best])[0]
    assert designs(longer.evaluations) == model.seen
    assert len(set(model.seen)) == 24
    assert load(tmp_path).summary() == longer.summary()


@pytest.mark.parametrize("method", ["sqp", "trust"])
def test_running_a_converged_study_again_costs_nothing(method, tmp_path):
    first = study(tmp_path, budget=400, method=method).run()
    assert len(first.evaluations) < 400
    assert study(tmp_path, budget=400, method=method).run().summary() == first.summary()


def test_an_interrupted_refiner_takes_the_very_path_it_would_have(tmp_path):
    whole = study(None, budget=200, method="sqp").run()
    model = Model(interrupt_at=17)
    stopped = study(tmp_path, model, 200, "sqp").run()
    assert (stopped.reason, len(stopped.evaluations)) == ("interrupted", 16)
    assert stopped.best.objective < stopped.baseline.objective
    assert designs(study(tmp_path, model, 200, "sqp").run().evaluations) == designs(whole.evaluations)
    assert model.seen[16] == model.seen[18]  # with the check of the model between them


def test_optima_keep_their_multipliers_over_a_resume_with_another_method(tmp_path):
    limit = {"constraints": {"g": {"max": 0.5}}}
    study(tmp_path, budget=100, method="sqp", **limit).run()
    (optimum,) = study(tmp_path, budget=120, method="ga", **limit).run().optima
    assert optimum.multipliers["g"] == pytest.approx(-1.0, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"variables": VARIABLES | {"b": (-2, 3)}}, "variables.b.max was 2, and is now 3"),
        ({"variables": VARIABLES | {"c": (0, 1)}}, "variables.c was added"),
        ({"variables": dict(reversed(VARIABLES.items()))}, "another order"),
        ({"minimize": "g"}, "was 'f', and is now 'g'"),
        ({"minimize": None, "maximize": "f"}, "minimize was removed"),
        ({"constraints": {"g": {"max": 1}}}, "constraints.g was added"),
    ],
)
def test_a_changed_problem_is_refused_and_the_store_untouched(change, words, tmp_path):
    study(tmp_path).run()
    before = (tmp_path / "study.db").read_bytes()
    with pytest.raises(InputError, match=words):
        study(tmp_path, **change).run()
    assert (tmp_path / "study.db").read_bytes() == before


def test_after_a_false_start_the_mended_model_begins_afresh(tmp_path):
    with pytest.raises(StudyError):
        study(tmp_path, lambda design: 1 / 0).run()
    result = study(tmp_path).run()
    assert (len(result.evaluations), result.failed) == (20, 0)
    assert (tmp_path / "abandoned-1.db").exists()


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "text": lambda data: b"not a database\n" * 400,
    "zeroed": lambda data: data[:8192] + bytes(len(data) - 8192),
    "bad record": lambda data: data.replace(b'{"f": ', b'{"f"! '),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_named_and_left_as_it_is(damage, tmp_path):
    study(tmp_path).run()
    file = tmp_path / "study.db"
    damaged = DAMAGE[damage](file.read_bytes())
    file.write_bytes(damaged)
    for use in (study(tmp_path, budget=30).run, lambda: load(tmp_path)):
        with pytest.raises(InputError, match=r"study\.db: the store is damaged"):
            use()
    assert (file.read_bytes(), list(tmp_path.iterdir())) == (damaged, [file])


def test_a_later_format_is_refused(tmp_path):
    study(tmp_path).run()
    edit(tmp_path, "PRAGMA user_version = 99")
    with pytest.raises(InputError, match="store format 99"):
        study(tmp_path).run()


@pytest.fixture
def left_on_another_host(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 2.0)
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.1)
    study(tmp_path).run()
    edit(tmp_path, "UPDATE runs SET host = 'node17', pid = 1, ended = NULL, heartbeat = ?", time.time())
    return tmp_path


def test_the_lease_of_a_dead_job_on_another_host_runs_out(left_on_another_host):
    assert len(study(left_on_another_host, budget=25).run().evaluations) == 25


def test_a_live_coordinator_on_another_host_keeps_its_lease(left_on_another_host):
    beat = threading.Timer(0.3, edit, [left_on_another_host, "UPDATE runs SET heartbeat = heartbeat + 600"])
    waiting = study(left_on_another_host, budget=25)
    edit(left_on_another_host, "UPDATE runs SET heartbeat = heartbeat + 600")
    beat.start()
    with pytest.raises(InputError, match="node17"):
        waiting.run()


def test_a_coordinator_that_has_lost_its_lease_writes_no_more(tmp_path):
    def usurp(progress):
        edit(tmp_path, "INSERT INTO runs SELECT 2, settings, 'node17', 1, 0, 0, 0, NULL, NULL FROM runs")

    with pytest.raises(StudyError, match="another coordinator"):
        study(tmp_path).run(usurp)
    assert len(load(tmp_path).evaluations) == 1


@pytest.mark.parametrize("paused", [True, False])
def test_a_stand_ins_results_outlast_a_pause_before_the_first_true_success(paused, tmp_path):
    def run(model, **keywords):
        fidelities = {"rough": {"simulation": Model(), "cost": 0.1}}
        problem = Problem(model, VARIABLES, minimize="f", fidelities=fidelities)
        study = Study(problem, method="sqp", budget=6, seed=1, store=tmp_path, max_initial_failures=3)
        return study.run(**keywords)

    licence = tmp_path / "licence"

    def licensed(design):
        licence.stat()
        return Model()(design)

    def pause(progress):
        return paused and progress.failed > 0 and len(load(tmp_path).stand_ins) > 0

    with nullcontext() if paused else pytest.raises(StudyError):
        run(licensed, callback=pause)
    before = load(tmp_path)
    assert before.stand_ins
    assert before.failed == len(before.evaluations) > 0
    licence.touch()
    after = run(licensed)
    assert (after.stand_ins[0].timing == before.stand_ins[0].timing) == paused
    assert (tmp_path / "abandoned-1.db").exists() != paused
    assert after.best is not None


def test_a_budget_that_leaves_part_of_a_design_over_says_so(tmp_path):
    conditions = {"low": {"c": 0}, "high": {"c": 1}}
    for _ in range(2):  # the second finds it ended
        result = study(tmp_path, budget=5, conditions=conditions).run()
        assert result.spent == 4
        assert result.reason == "the budget of 5 simulations is spent, as far as whole designs fit"
