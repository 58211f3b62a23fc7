"""A resume never mixes two models, and never takes noise or rounding for a change."""

import os
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from globalopt import Command, InputError, Problem, Study, load, minimize
from globalopt.results.evaluation import Evaluation
from globalopt.run.checks.agreement import RepeatComparison

BOX = [(-3, 3)] * 2
SHIFT = {"value": 1.0}


def run(model, store, budget, method="lhs", **settings):
    return minimize(model, BOX, budget=budget, method=method, seed=0, store=store, **settings)


def shifted(x, shift=None):
    return (x[0] - (SHIFT["value"] if shift is None else shift)) ** 2 + x[1] ** 2


class Shifted:
    def __init__(self, shift):
        self.shift = np.array([shift])

    def __call__(self, x):
        return shifted(x, self.shift[0])


def by_operator(changed, folder, monkeypatch):
    return (lambda x: (x[0] + 1) ** 2) if changed else (lambda x: (x[0] - 1) ** 2)


def by_argument(changed, folder, monkeypatch):
    return partial(shifted, shift=1.0 + changed)


def by_attribute(changed, folder, monkeypatch):
    return Shifted(1.0 + changed)


def by_slot(changed, folder, monkeypatch):
    @dataclass(slots=True)
    class Model:
        settings: SimpleNamespace

        def __call__(self, x):
            return shifted(x, self.settings.shift)

    return Model(SimpleNamespace(shift=1 + changed))


def by_global(changed, folder, monkeypatch):
    monkeypatch.setitem(SHIFT, "value", 1.0 + changed)
    return shifted


def by_file(changed, folder, monkeypatch):
    (folder / "shift.txt").write_text("1.25" if changed else "1")
    return lambda x: shifted(x, float((folder / "shift.txt").read_text()))


def by_environment(changed, folder, monkeypatch):
    monkeypatch.setenv("MODEL_SHIFT", str(1 + changed))
    return lambda x: shifted(x, float(os.environ["MODEL_SHIFT"]))


@pytest.mark.parametrize("budget", [10, 20], ids=["ended", "going on"])
@pytest.mark.parametrize(
    "model", [by_operator, by_argument, by_attribute, by_slot, by_global, by_file, by_environment]
)
def test_a_change_is_refused_until_it_is_undone_or_accepted(model, budget, tmp_path, monkeypatch):
    store = tmp_path / "store"
    first = run(model(False, tmp_path, monkeypatch), store, 10)
    for _ in range(2):
        with pytest.raises(InputError, match="different model"):
            run(model(True, tmp_path, monkeypatch), store, budget)
    assert (len(load(store).evaluations), load(store).best.objective) == (10, first.fun)
    assert run(model(False, tmp_path, monkeypatch), store, budget).nfev == budget
    assert run(model(True, tmp_path, monkeypatch), store, 21, accept_changes=True).nfev == 21
    assert run(model(True, tmp_path, monkeypatch), store, 22).nfev == 22


def test_a_change_that_leaves_the_optimum_as_it_was_is_refused(tmp_path):
    run(lambda x: 1 + x[0] ** 2 + x[1] ** 2, tmp_path, 30, "auto")
    with pytest.raises(InputError, match="different model"):
        run(lambda x: 1 + x[0] ** 2 - x[1] ** 2, tmp_path, 40, "auto")


def test_a_model_in_which_the_best_design_fails_is_refused(tmp_path):
    best = run(shifted, tmp_path, 10).x
    with pytest.raises(InputError, match="now fails"):
        run(lambda x: np.nan if (x == best).all() else shifted(x), tmp_path, 20)


def test_a_rewrite_that_computes_the_same_goes_on(tmp_path, caplog):
    run(shifted, tmp_path, 30, "auto")
    assert run(lambda x: x[0] * x[0] - 2 * x[0] + 1 + x[1] * x[1], tmp_path, 35, "auto").nfev == 35
    assert "repeats of stored designs agree" in caplog.text


def test_a_solver_that_starts_from_its_last_solution_is_no_other_model(tmp_path):
    state = [0.0]

    def model(x):
        while abs(residual := shifted(x) + 1 - state[0]) > 1e-3:
            state[0] += 0.5 * residual
        return state[0]

    for budget in (10, 14, 18):
        state[0] = 0.0
        assert run(model, tmp_path, budget).nfev == budget


def test_a_replaced_program_is_refused_behind_a_launcher_too(tmp_path, monkeypatch):
    def resume(answer, budget):
        (tmp_path / "solver").write_text(f"#!/bin/sh\necho '{{\"f\": {answer}}}' > results.json\n")
        (tmp_path / "solver").chmod(0o755)
        problem = Problem(Command(["env", "solver"]), {"a": (0, 1)}, minimize="f")
        return Study(problem, method="sobol", budget=budget, seed=0, store=tmp_path / "out").run()

    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    resume(1.5, 2)
    with pytest.raises(InputError, match="different model"):
        resume(2.25, 4)


def verdict(noise, digits, change, rng):
    def simulate(true):
        value = float(f"{true + noise * rng.normal():.{digits}g}")
        return Evaluation(1, {}, np.zeros(1), "search", responses={"f": value})

    stored = [simulate(true) for true in [*[1.5] * 50, *rng.uniform(1.5, 9, 20)]]
    comparison = RepeatComparison(min(stored, key=lambda each: each.responses["f"]), stored, ["f"])
    while (agrees := comparison.add(simulate(1.5 + change))) is None:
        pass
    return agrees


@pytest.mark.parametrize(("noise", "digits"), [(0, 5), (1e-9, 17), (1e-4, 5), (1e-2, 5), (1e-2, 17)])
def test_noise_passes_and_a_change_well_beyond_it_does_not(noise, digits):
    rng = np.random.default_rng(0)
    assert sum(verdict(noise, digits, 0, rng) for _ in range(100)) >= 99
    assert not any(verdict(noise, digits, max(40 * noise, 1e-3), rng) for _ in range(30))
