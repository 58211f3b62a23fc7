import math

import numpy as np
import pytest

import globalopt
from globalopt import InputError, Optimizer, Problem, Study
from globalopt.problem.encoding import Encoding
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections

TUBE = {"outer": (1, 5), "inner": (1, 4)}
WALL = {"expression": "outer**2 - inner**2", "min": 4}


def wall(design):
    return design["outer"] ** 2 - design["inner"] ** 2


def cost(design):
    """On the wall, least at outer = 2.5 and inner = 1.5, where it rises by 1 for each unit of the limit."""
    return {"f": 5 * design["outer"] - 3 * design["inner"]}


def slopes(design):
    return {"f": {"outer": 5, "inner": -3}}


def space_of(variables, **known):
    return Encoding(Problem(cost, variables, minimize="f", known_constraints=known).formulation).space


@pytest.mark.parametrize("gradient", [None, slopes])
@pytest.mark.parametrize("entry", [WALL, {"function": wall, "min": 4}])
def test_auto_converges_on_one_and_gives_its_multiplier(entry, gradient):
    problem = Problem(cost, TUBE, minimize="f", known_constraints={"wall": entry}, gradient=gradient)
    result = Study(problem, budget=16 if gradient else 50, seed=0).run()
    assert min(wall(each.variables) for each in result.evaluations) >= 4
    assert result.best.objective == pytest.approx(8, abs=1e-6)
    assert result.optima[0].converged
    assert result.optima[0].multipliers["wall"] == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("method", ["sqp", "trust", "auto"])
def test_far_bounds_and_rounded_output(method):
    variables = {
        name: {"min": 0, "max": math.inf, "start": start} for name, start in (("outer", 9), ("inner", 1))
    }
    problem = Problem(
        lambda d: {"f": float(f"{cost(d)['f']:.5g}")},
        variables,
        minimize="f",
        known_constraints={"wall": WALL},
    )
    result = Study(problem, method=method, budget=120 if method == "sqp" else 40, seed=0).run()
    assert min(wall(each.variables) for each in result.evaluations) >= 4
    assert result.best.objective < 8.002


def test_a_noisy_search_keeps_it():
    rng = np.random.default_rng(0)
    known = {"known_constraints": {"wall": WALL}, "noisy": True}
    problem = Problem(lambda d: {"f": cost(d)["f"] + 0.05 * rng.normal()}, TUBE, minimize="f", **known)
    result = Study(problem, budget=30, seed=0).run()
    assert min(wall(each.variables) for each in result.evaluations) >= 4
    assert cost(result.best.variables)["f"] < 8.2


@pytest.mark.parametrize(
    "more",
    [
        {"maximize": "inner"},
        {"fidelities": {"rough": {"simulation": lambda d: {"f": d["outer"]}, "cost": 0.3}}},
    ],
)
def test_a_front_and_a_cheaper_fidelity_keep_it(more):
    problem = Problem(
        lambda d: cost(d) | {"inner": d["inner"]},
        TUBE,
        minimize="f",
        known_constraints={"wall": WALL},
        **more,
    )
    result = Study(problem, budget=12, seed=0).run()
    assert min(wall(each.variables) for each in (*result.evaluations, *result.stand_ins)) >= 4


def test_auto_solves_one_on_integers():
    variables = {name: {"min": 1, "max": 400, "integer": True} for name in "ab"}
    known = {"area": {"expression": "a * b", "min": 3600}}
    problem = Problem(lambda d: {"f": 4 * d["a"] + d["b"]}, variables, minimize="f", known_constraints=known)
    assert Study(problem, budget=30, seed=0, target=240).run().best.variables == {"a": 30, "b": 120}


def test_a_broken_start_is_moved_and_one_on_the_limit_is_kept(caplog):
    def first_two(outer, inner, least):
        variables = {
            "outer": {"min": 1, "max": 5.3, "start": outer},
            "inner": {"min": 1, "max": 4, "start": inner},
        }
        problem = Problem(cost, variables, minimize="f", known_constraints={"wall": WALL | {"min": least}})
        return [each.variables for each in Study(problem, method="sqp", budget=2).run().evaluations]

    for outer in np.linspace(2.1, 4.9, 12).tolist():
        start, second = first_two(outer, 1.7, outer**2 - 1.7**2)
        assert start == {"outer": outer, "inner": 1.7} != pytest.approx(second, abs=1e-9)
    assert not caplog.text
    assert wall(first_two(2, 2, 4)[0]) >= 4
    assert 'breaks known constraint "wall"' in caplog.text


@pytest.mark.parametrize("dimension", [2, 12])
def test_a_tiny_region_is_found_and_filled(dimension):
    names = [f"x{i}" for i in range(dimension)]
    ball = {"expression": "+".join(f"({name} - 0.83)^2" for name in names), "max": 1e-8}
    space, rng = space_of(dict.fromkeys(names, (0, 1)), ball=ball), np.random.default_rng(0)
    radii = np.array([np.linalg.norm(space.draw(rng) - 0.83) for _ in range(30)]) / 1e-4
    assert radii.max() <= 1
    assert np.median(radii**dimension) == pytest.approx(0.5, abs=0.3)  # of a uniform draw


@pytest.mark.parametrize(
    ("entry", "holds"),
    [
        ({"expression": "sqrt(0.001 - (a - 0.9)^2) + b", "max": 0.02}, lambda a, b: abs(a - 0.9) < 0.032 > b),
        (
            {"function": lambda d: abs(d["a"] - 0.2) < 0.02 > d["b"], "min": 1},
            lambda a, b: abs(a - 0.2) < 0.02 > b,
        ),
        (
            {"function": lambda d: [d["a"] * d["b"], math.log(d["a"] - 0.5) + 2], "min": 0.5},
            lambda a, b: a * b >= 0.5,
        ),
        ({"expression": "1e-12 * a * b", "equals": 2e-13}, lambda a, b: abs(a * b - 0.2) < 1e-9),
    ],
)
def test_any_point_is_repaired(entry, holds):
    space = space_of({"a": (0, 1), "b": (0, 1)}, limit=entry)
    for x in np.random.default_rng(0).random((10, 2)):
        assert holds(*(repaired := space.repair(x)))
        assert np.array_equal(space.repair(repaired), repaired)


def test_discrete_designs_are_used_up_and_a_tie_within_rounding_counts():
    steps = {"min": 0, "max": 1, "step": 0.1}
    known = {"sum": {"expression": "a + b", "max": 0.3}}
    problem = Problem(
        lambda d: {"f": d["a"]}, {"a": steps, "b": steps}, minimize="f", known_constraints=known
    )
    result = Study(problem, method="ga", budget=50, seed=0).run()
    assert len(result.evaluations) == 10
    assert "used up" in result.reason


@pytest.mark.long
def test_a_few_designs_among_very_many_integers():
    variables = {name: {"min": 0, "max": 999, "integer": True} for name in "abc"}
    known = {"near": {"expression": "(a - 700)^2 + (b - 20)^2 + (c - 333)^2", "max": 1}}
    problem = Problem(lambda d: {"f": d["a"]}, variables, minimize="f", known_constraints=known)
    result = Study(problem, method="lhs", budget=9, seed=0).run()
    assert (len(result.evaluations), result.best.objective) == (7, 699)


@pytest.mark.long
def test_with_linear_constraints_and_variables_of_every_kind():
    variables = TUBE | {"n": {"min": 1, "max": 9, "integer": True}, "steel": {"choices": ["mild", "hard"]}}
    variables |= {"rib": {"min": 0.1, "max": 10, "log": True, "when": {"steel": "mild"}}, "k": (2, 2)}

    def strength(d):
        return wall(d) * d["n"] * d["rib"] * d["k"] * (2 if d["steel"] == "hard" else 1)

    linear = {"sum": {"terms": {"outer": 1, "inner": 1}, "equals": 4}}
    known = {"strength": {"function": strength, "min": 200}}
    problem = Problem(cost, variables, minimize="f", linear_constraints=linear, known_constraints=known)
    for each in Study(problem, budget=25, seed=0).run().evaluations:
        assert strength(each.variables) >= 200
        assert each.variables["outer"] + each.variables["inner"] == pytest.approx(4)


def test_a_resume_keeps_a_function_and_notices_a_stricter_one(tmp_path):
    def run(function, budget):
        problem = Problem(
            cost, TUBE, minimize="f", known_constraints={"wall": {"function": function, "min": 4}}
        )
        return Study(problem, method="sqp", budget=budget, store=tmp_path).run()

    run(wall, 8)
    result = run(lambda design: wall(design), 60)
    assert min(wall(each.variables) for each in result.evaluations) >= 4
    assert globalopt.load(tmp_path).summary()["best"]["objective"] == pytest.approx(8)
    with pytest.raises(InputError, match=r'evaluation \d+ breaks known constraint "wall"'):
        run(lambda design: wall(design) - 1, 70)


def test_ask_and_tell_leaves_out_a_told_design_that_breaks_one():
    optimizer = Optimizer(
        TUBE, minimize="f", known_constraints={"wall": WALL}, method="pso", budget=30, workers=3
    )
    optimizer.tell({"outer": 1, "inner": 4}, {"f": -7})
    while trial := optimizer.ask():
        assert wall(trial.variables) >= 4
        optimizer.tell(trial, cost(trial.variables))
    assert optimizer.result.best.objective >= 8 - 1e-9


def test_the_dispatcher_refuses_what_a_faulty_method_asks(monkeypatch):
    from globalopt.search.plans import Plan
    from globalopt.strategy import Request

    rng = np.random.default_rng(0)
    monkeypatch.setattr(Plan, "ask", lambda self: Request(rng.random(2)))
    problem = Problem(cost, TUBE, minimize="f", known_constraints={"wall": WALL})
    assert (
        min(wall(each.variables) for each in Study(problem, method="lhs", budget=20).run().evaluations) >= 4
    )


@pytest.mark.parametrize("wrong", [0, 1])
def test_the_gradient_check_keeps_it(wrong):
    def simulate(design):
        assert wall(design) >= 4
        return cost(design), {"f": {"outer": 5, "inner": -3 + wrong}}

    variables = {"outer": {"min": 1, "max": 5, "start": 2.5}, "inner": {"min": 1, "max": 4, "start": 1.5}}
    problem = Problem(simulate, variables, minimize="f", known_constraints={"wall": WALL}, gradient=True)
    assert [each.agrees for each in globalopt.check(problem).comparisons] == [True, not wrong]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (
            '{ expression = "outer - iner", min = 1 }',
            'names "iner", which is no variable. Did you mean "inner"',
        ),
        ('{ expression = "outer * inner", min = 21 }', '"wall" is 20 and must be at least 21'),
        ('{ expression = "log(-outer)", min = 1 }', '"wall" has no value'),
        ('{ expression = "outer > inner" }', "character 7.*Give limits as min"),
        ('{ expression = "outer" }', "needs a min"),
        ('{ expression = "outer", min = "95%" }', "not a finite number"),
        ('{ function = "model.py:wall", min = 1 }', "needs an expression"),
        ('"outer > inner"', "needs a table such as"),
        ("{ min = 1 }", "needs a table such as"),
    ],
)
def test_bad_input_names_the_file_and_the_table(tmp_path, entry, message):
    (tmp_path / "model.py").write_text("def simulate(design):\n    raise SystemExit\n")
    (file := tmp_path / "tube.toml").write_text(
        '[simulation]\npython = "model.py:simulate"\n[variables]\nouter = [1, 5]\ninner = [1, 4]\n'
        f'[objective]\nminimize = "f"\n[known_constraints]\nwall = {entry}\n'
    )
    with pytest.raises(InputError, match=rf"tube.toml: \[known_constraints\].*{message}"):
        build_study(read_sections(file))


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda d: d["iner"], r"KeyError\('iner'\)"), (lambda d: None, "return a number")],
)
def test_a_faulty_function_is_refused_at_once(function, message):
    with pytest.raises(InputError, match=f'"wall" .*{message}'):
        Study(Problem(cost, TUBE, minimize="f", known_constraints={"wall": {"function": function, "min": 0}}))
