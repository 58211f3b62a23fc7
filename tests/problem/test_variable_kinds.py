"""Steps, ordered levels, log-scaled integers and conditional variables."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from globalopt import InputError, Problem, Study, Variable, load, report
from globalopt.problem.encoding import Encoding
from support.studies import designs


def values(variable):
    return sorted(
        {variable.decode((index + 0.5) / variable.positions) for index in range(variable.positions)}
    )


def test_each_kind_takes_exactly_its_values():
    assert values(Variable("v", 0, 0.7, step=0.1)) == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert values(Variable("v", 1, 2.2, step=0.5)) == [1, 1.5, 2]
    assert values(Variable("v", 1, 8, step=3, integer=True)) == [1, 4, 7]
    assert values(Variable("v", levels=[32, 20, 25.5])) == [20, 25.5, 32]


@given(st.integers(1, 50), st.integers(0, 300))
def test_a_log_scaled_integer_reaches_every_value(low, width):
    variable = Variable("v", low, low + width, integer=True, log=True)
    assert values(variable) == list(range(low, low + width + 1))
    assert all(variable.nearest(each) == each for each in values(variable))


def test_a_log_scaled_integer_is_searched_evenly_in_its_logarithm():
    variable = Variable("v", 100, 10**8, integer=True, log=True)
    assert [round(math.log10(variable.decode(unit)), 1) for unit in (0, 1 / 3, 0.5, 1)] == [2, 4, 5, 8]


def test_the_neighbours_of_a_log_scaled_integer_are_other_values():
    encoding = Encoding(
        Problem(
            print, {"n": {"min": 1, "max": 10**5, "integer": True, "log": True}}, minimize="f"
        ).formulation
    )
    (axis,) = encoding.axes
    assert [axis.decode(encoding.space.step(0, axis.encode(3), steps)) for steps in (-1, 1)] == [2, 4]


def test_a_refiner_alone_says_that_it_held_the_discrete_variables():
    variables = {"n": {"min": 0, "max": 20, "integer": True, "start": 12}, "x": (-1, 2)}
    problem = Problem(lambda d: {"f": (d["n"] - 7) ** 2 + d["x"] ** 2}, variables, minimize="f")
    assert "discrete variables" in Study(problem, method="sqp").run().reason


VARIABLES = {
    "gauge": {"min": 1, "max": 5, "step": 0.25},
    "pipe": {"levels": [20, 25, 32, 50]},
    "cells": {"min": 1, "max": 1000, "integer": True, "log": True},
    "flap": {"choices": ["none", "plain", "slotted"]},
    "angle": {"min": 0, "max": 30, "when": {"flap": ["plain", "slotted"]}},
}


def wing(design):
    flap = {"none": 1, "plain": 0.5, "slotted": 0}[design["flap"]]
    flap += 0 if design["flap"] == "none" else (design["angle"] - 22) ** 2 / 100
    sizes = (design["gauge"] - 2.3) ** 2 + (design["pipe"] - 30) ** 2 / 100
    return {"f": flap + sizes + math.log10(design["cells"] / 40) ** 2}


def test_a_study_finds_the_best_of_them_and_is_stored_and_shown(tmp_path):
    for budget in (20, 120):
        result = Study(Problem(wing, VARIABLES, minimize="f"), budget=budget, seed=0, store=tmp_path).run()
    best = {"gauge": 2.25, "pipe": 32, "cells": pytest.approx(40, abs=2), "flap": "slotted"}
    assert load(tmp_path).best.variables == best | {"angle": pytest.approx(22, abs=0.5)}
    assert {each.variables["angle"] for each in result.evaluations if each.variables["flap"] == "none"} == {
        15
    }
    distinct = set(designs(result.evaluations))
    assert (
        len(distinct) == 120 - sum(each.repeat > 0 for each in result.evaluations) >= 119
    )  # one tests for noise
    assert report.plot_parallel_coordinates(result).axes


@pytest.mark.parametrize("method", ["auto", "ga", "sobol"])
def test_designs_that_differ_only_in_what_does_not_exist_are_one(method):
    variables = {
        "slots": {"levels": [1, 2], "when": {"flap": "slotted"}},
        "gap": {"min": 1, "max": 3, "step": 1, "when": {"slots": 2}},
        "flap": {"choices": ["plain", "slotted"]},
    }
    result = Study(Problem(lambda d: {"f": d["gap"]}, variables, minimize="f"), method=method, seed=0).run()
    assert (len(result.evaluations), "used up" in result.reason) == (1 + 1 + 3, True)


def test_a_linear_constraint_holds_on_steps():
    variables = {"a": {"min": 1, "max": 5, "step": 0.25}, "b": {"min": 0, "max": 2, "step": 0.4}}
    variables |= {"flap": VARIABLES["flap"]}
    limit = {"sum": {"terms": {"a": 1, "b": 1}, "max": 1.5}}
    problem = Problem(lambda d: {"f": d["a"] + d["b"]}, variables, maximize="f", linear_constraints=limit)
    result = Study(problem, method="ga", seed=0).run()
    grid = [(a / 4, round(0.4 * b, 1)) for a in range(4, 21) for b in range(6)]
    kept = [(a, b, flap) for a, b in grid for flap in VARIABLES["flap"]["choices"] if a + b <= 1.5 + 1e-9]
    assert sorted(designs(result.evaluations)) == kept


@pytest.mark.parametrize("filler", ["", "NaN", "-", "unused", "-999"])
def test_a_table_may_hold_anything_for_what_does_not_exist(tmp_path, filler):
    (tmp_path / "old.csv").write_text(
        f"gauge,pipe,cells,flap,angle,f\n2,25,7,none,{filler},3\n2,25,7,plain,4,5\n2.1,25,7,none,,3\n"
    )
    result = Study(Problem(wing, VARIABLES, minimize="f"), budget=1, earlier=tmp_path / "old.csv").run()
    assert designs(result.earlier) == [(2, 25, 7, "none", 15), (2, 25, 7, "plain", 4)]


def test_a_table_needs_a_value_for_what_exists(tmp_path):
    variables = {"gap": {"min": 0, "max": 1, "step": 0.1}, "v": {"min": 0, "max": 8, "when": {"gap": 0.3}}}
    problem, table = Problem(lambda d: {"f": d["v"]}, variables, minimize="f"), tmp_path / "old.csv"
    table.write_text(f"gap,v,f\n{3 * 0.1},1,1\n")
    assert designs(Study(problem, budget=1, earlier=table).run().earlier) == [(0.3, 1)]
    table.write_text(f"gap,v,f\n{3 * 0.1},,1\n")
    with pytest.raises(InputError, match='line 2, column "v"'):
        Study(problem, budget=1, earlier=table).run()


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"min": 0, "max": 1, "step": 0}, "above zero as its step"),
        ({"min": 0, "max": 1, "step": 2}, "longer than its range"),
        ({"min": 0, "max": 1, "step": 0.25, "start": 0.3}, "nearest is 0.25"),
        ({"min": 1, "max": 9, "step": 1, "log": True}, "List its levels"),
        ({"levels": ["low", "high"]}, "no finite number"),
        ({"levels": [1, 2], "max": 5}, "takes no min, max"),
        ({"levels": [1, 2], "start": 1.4}, "none of its values"),
        ({"min": 0, "max": 1, "when": {"flaps": "plain"}}, 'Did you mean "flap"'),
        ({"min": 0, "max": 1, "when": {"flap": "plane"}}, 'Did you mean "plain"'),
        ({"min": 0, "max": 1, "when": {"angle": 3}}, "continuous"),
        ({"levels": [1, 2], "when": {"v": 1}}, "circle"),
    ],
)
def test_a_slip_is_named(entry, cause):
    with pytest.raises(InputError, match=cause):
        Problem(wing, VARIABLES | {"v": entry}, minimize="f")
