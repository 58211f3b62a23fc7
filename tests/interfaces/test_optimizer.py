"""Ask and tell."""

import math
import random

import pytest

from globalopt import InputError, Optimizer, Problem, Study
from support.methods import ALL
from support.studies import designs

VARIABLES = {"a": (-300, 300), "b": {"min": -3, "max": 3, "start": 1}}


def simulate(design):
    a, b = design["a"] / 100, design["b"]
    return {"f": (a - 1) ** 2 + (b - 2) ** 2, "sum": a + b}


def differentiate(design):
    return {"f": {"a": (design["a"] - 100) / 5000, "b": 2 * (design["b"] - 2)}, "sum": {"a": 0.01, "b": 1}}


@pytest.mark.parametrize("method", ALL)
def test_every_method_asks_for_what_it_would_in_a_study(method):
    settings = {"method": method, "budget": 16, "seed": 3}
    optimizer = Optimizer(VARIABLES, minimize="f", **settings)
    while trial := optimizer.ask():
        optimizer.tell(trial, simulate(trial.variables))
    expected = Study(Problem(simulate, VARIABLES, minimize="f"), **settings).run()
    assert designs(optimizer.result.evaluations) == designs(expected.evaluations)
    assert optimizer.done == optimizer.result.reason == expected.reason


@pytest.mark.parametrize("gradients", [False, True])
def test_trials_come_back_in_any_order_and_may_fail(gradients):
    limits = {"sum": {"max": "200%"}}
    optimizer = Optimizer(
        VARIABLES,
        minimize="f",
        constraints=limits,
        gradients=gradients,
        method="pso+sqp",
        budget=100,
        workers=4,
        seed=0,
    )
    order, out = random.Random(0), []
    while not optimizer.done:
        while len(out) < 4 and (trial := optimizer.ask()):
            out.append(trial)
        trial = out.pop(order.randrange(len(out)))
        if trial.phase == "gradient":
            optimizer.tell(trial, gradients=differentiate(trial.variables))
        elif trial.number == 5:
            optimizer.tell(trial, error="no mesh")
        else:
            optimizer.tell(trial, simulate(trial.variables) | ({"f": math.nan} if trial.number == 7 else {}))
    result = optimizer.result
    assert result.best.variables == pytest.approx({"a": 50, "b": 1.5}, rel=1e-2)
    assert result.optima[0].multipliers["sum"] == pytest.approx(-1, rel=1e-3)
    assert (len(result.evaluations), bool(result.gradients)) == (100, gradients)
    assert {each.error for each in result.evaluations} == {
        None,
        "no mesh",
        'The simulation returned nan for "f".',
    }


def test_designs_it_did_not_ask_for_cost_no_budget_and_are_not_asked_for():
    optimizer = Optimizer(VARIABLES, minimize="f", method="ga", budget=3, seed=0)
    for design in ({"a": 0, "b": 1}, {"a": 100, "b": 2}, {"a": 100, "b": 2}, {"a": 999, "b": 2}):
        optimizer.tell(design, simulate(design))
    while trial := optimizer.ask():
        assert trial.phase != "start"
        optimizer.tell(trial, simulate(trial.variables))
    result = optimizer.result
    assert (len(result.earlier), len(result.evaluations), result.best.objective) == (2, 3, 0)


def test_a_saved_table_lets_another_optimizer_go_on(tmp_path):
    first = Optimizer(VARIABLES, minimize="f", method="ga", budget=6, seed=0)
    while trial := first.ask():
        first.tell(trial, simulate(trial.variables), error="no mesh" if trial.number == 3 else None)
    first.result.table().to_csv(tmp_path / "saved.csv")
    second = Optimizer(VARIABLES, minimize="f", method="ga", seed=0, earlier=tmp_path / "saved.csv")
    assert sorted(designs(second.result.earlier)) == sorted(designs(first.result.evaluations))
    assert second.result.best.objective == first.result.best.objective
    assert tuple(second.ask().variables.values()) not in designs(first.result.evaluations)


def test_a_slip_in_telling_is_refused_and_can_be_mended():
    optimizer = Optimizer(VARIABLES, minimize="f", method="sqp", seed=0)
    trial = optimizer.ask()
    assert (optimizer.ask(), optimizer.done) == (None, None)  # it waits
    for wrong, cause in (
        ({"F": 1}, 'Did you mean "F"'),
        ({}, "does not return"),
        (1.0, "dictionary"),
        ({"f": [1, 2]}, "2 numbers"),
    ):
        with pytest.raises(InputError, match=cause):
            optimizer.tell(trial, wrong)
    with pytest.raises(InputError, match="each of: a, b"):
        optimizer.tell({"a": 1}, {"f": 1})
    trial.variables["b"] = 99
    optimizer.tell(trial, {"f": 1})
    assert (optimizer.result.best.variables["b"], optimizer.result.failed) == (1, 0)
    with pytest.raises(InputError, match="told before"):
        optimizer.tell(trial, {"f": 1})
