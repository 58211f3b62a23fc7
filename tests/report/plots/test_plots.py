import base64
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import globalopt
from globalopt import InputError, Problem, Study, report
from globalopt.report.plots.fit import model_of
from globalopt.report.sensitivities import constraints, derivatives
from support.shown import FORMULA, IMAGE, SCRIPT, bowl, made_up

OF_OTHER_STUDIES = ("plot_front", "plot_sobol_indices")  # the tests of fronts and of exploring draw these
PLOTS = [name for name in report.__all__ if name.startswith("plot_") and name not in OF_OTHER_STUDIES]


def number(text):
    return float(text.partition("±")[0])


@pytest.fixture(scope="module")
def result():
    return Study(bowl(), method="ga+sqp", budget=90, seed=0).run()


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_is_a_figure_that_draws_any_name(name, result):
    figure = getattr(report, name)(result)
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_with_nothing_to_show_says_why(name):
    with pytest.raises(InputError, match=r"No simulation|No response|no pictures"):
        getattr(report, name)(made_up(0, lambda x: None))


@pytest.mark.parametrize("goal", ["minimize", "maximize"])
def test_the_convergence_line_is_the_best_feasible_value_so_far(goal):
    keywords = {"minimize": None, goal: "f", "constraints": {"g": {"min": 0.5}}}
    result = made_up(60, lambda x: {"f": x[2] - 2, "g": x[1]}, **keywords)
    (line,) = [each for each in report.plot_convergence(result).axes[0].lines if each.get_label() == "best"]
    best = min if goal == "minimize" else max
    assert len(line.get_xdata()) > 2
    for count, value in line.get_xydata():
        assert value == best(each.objective for each in result.evaluations[: int(count)] if each.feasible)


def test_importance_is_the_total_sobol_index():
    # Var(4a) = 16/12, Var(2b) = 4/12, and the third variable does nothing.
    model = model_of(made_up(100, lambda x: {"f": 4 * x[0] + 2 * x[1]}))
    assert model.importance == pytest.approx([0.8, 0.2, 0.0], abs=0.02)
    assert model.validation.r2 > 0.999


def test_the_report_warns_of_a_surrogate_that_only_learnt_noise(tmp_path):
    noise = np.random.default_rng(1)
    path = report.write_report(made_up(40, lambda x: {"f": noise.normal()}), tmp_path / "report.html")
    assert "It predicts poorly" in path.read_text()


@pytest.mark.parametrize(
    ("method", "gradient", "source"),
    [("sqp", True, "gradients"), ("sqp", False, "regression"), ("lhs", False, "regression")],
)
def test_sensitivities_are_derivatives_in_the_users_units(method, gradient, source):
    def simulate(design):
        return {"f": 0.003 * design["span"] - 2 * np.log(design["rate"])}

    def differentiate(design):
        return {"f": {"span": 0.003, "rate": -2 / design["rate"]}}

    variables = {"span": (100, 900), "rate": {"min": 0.01, "max": 10, "log": True}}
    problem = Problem(simulate, variables, maximize="f", gradient=differentiate if gradient else None)
    result = Study(problem, method=method, budget=30, seed=0).run()
    table = derivatives(result, 10)
    assert source in table.note
    assert [row[0] for row in table.rows] == ["rate", "span"]
    found = [number(row[1]) for row in table.rows]
    assert found == pytest.approx([-2 / result.best.variables["rate"], 0.003], rel=0.01)


@pytest.mark.parametrize("refined", [False, True])
def test_multipliers_are_what_a_looser_limit_would_gain(refined):
    def simulate(design):
        a, b, c = design.values()
        return {"f": 10 * (a - 100) ** 2 + (b - 3) ** 2 - 7 * c, "g": 5 * a, "spare": b}

    problem = Problem(
        simulate,
        {"a": (0, 200), "b": (0, 5), "c": (0, 2)},
        minimize="f",
        constraints={"g": {"max": 450}, "spare": {"min": -1}},
        linear_constraints={"cap": {"terms": {"b": 2}, "max": 4}},
    )
    result = Study(problem, method="sqp").run()
    table = constraints(result if refined else replace(result, optima=[]), 10)
    rows = {row[0]: row[1:] for row in table.rows}
    assert rows.pop("spare") == ["≥ -1", "2", "slack", ""]
    assert {row[2] for row in rows.values()} == {"active"}
    assert {name: number(row[3]) for name, row in rows.items()} == pytest.approx(
        {"g": -40, "cap": -1, "c": -7}, rel=0.01
    )


def test_no_multiplier_is_estimated_where_the_best_design_is_no_optimum():
    optimizer = globalopt.Optimizer({"a": (0, 1), "b": (0, 1)}, minimize="f", method="ga")
    optimizer.tell({"a": 0.0, "b": 0.5}, {"f": 0.5}, gradients={"f": {"a": 1.0, "b": 1.0}})
    result = optimizer.result
    assert constraints(result, 10).rows == [["a", "≥ 0", "0", "active", "not determined"]]


def test_the_plot_of_derivatives_has_error_bars_and_names_what_is_not_determined():
    noise = np.random.default_rng(0)
    result = made_up(60, lambda x: {"f": 5 * x[1] + 0.3 * noise.normal()}, dimension=2)
    (axes,) = report.plot_sensitivities(result).axes
    (low, _), (high, _) = axes.collections[0].get_segments()[0]
    assert 2.5 < low < 5 < high < 7.5
    assert [each.get_text() for each in axes.get_yticklabels()] == ["x1", "x0"]
    assert [each.get_text() for each in axes.texts] == ["not determined"]


def test_fields_share_one_scale_and_show_the_start_beside_the_best(result):
    start, best, _ = report.plot_pictures(result).axes[:3]
    assert (start.get_title(), best.get_title()) == ("start", "best")
    assert list(start.collections[0].levels) == list(best.collections[0].levels)


AWKWARD = {
    "no evaluations": (0, lambda x: None, {}),
    "only failures": (5, lambda x: None, {}),
    "one evaluation": (1, lambda x: {"f": 0.0}, {}),
    "constant and infeasible": (12, lambda x: {"f": 3.0, "g": 1.0}, {"constraints": {"g": {"max": 0}}}),
    "enormous": (12, lambda x: {"f": 1e300 * (x[0] - 0.5)}, {}),
    "residuals in many variables": (
        12,
        lambda x: {"r[0]": x[0], "r[1]": x[1]},
        {"minimize": None, "least_squares": "r", "dimension": 201},
    ),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_an_awkward_study_still_gets_its_report(case, tmp_path):
    count, function, keywords = AWKWARD[case]
    page = report.write_report(made_up(count, function, **keywords), tmp_path / "report.html").read_text()
    assert f"<span>Evaluations</span><b>{count}</b>" in page
    assert "could not be drawn" not in page


def test_the_report_of_a_long_study_is_small_and_keeps_the_best(tmp_path):
    result = made_up(20_000, lambda x: {"f": float(x @ x)} if x[0] < 0.9 else None, workers=500)
    page = report.write_report(result, tmp_path / "report.html").read_text()
    above, _, evaluations = page.partition('<script id="data"')
    assert len(above.encode()) < 2e6  # every plot has reached its limit by now
    assert len(evaluations) < 100 * 20_000
    assert f"<b>{result.best.objective:.6g}</b>" in page
    assert f'<td class="number">{result.failed}</td>' in page  # all of one kind
    plots = [base64.b64decode(each).decode() for each in re.findall(r'base64,([^"]+)', page)]
    assert any("Busy 100% of the time" in each for each in plots)


def test_a_running_study_has_a_report(tmp_path):
    def look(progress):
        report.write_report(globalopt.load(tmp_path), tmp_path / "report.html")
        return True

    Study(Problem(lambda design: {"f": 7.0}, {"x": (1, 1)}, minimize="f"), store=tmp_path).run(look)
    page = (tmp_path / "report.html").read_text()
    assert "Running." in page
    assert "<b>7</b>" in page


def test_a_report_that_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot write the report"):
        report.write_report(made_up(0, lambda x: None), tmp_path / "absent" / "report.html")


def test_a_loaded_study_is_a_pandas_table(tmp_path):
    result = Study(bowl(), method="ga", budget=30, seed=0, store=tmp_path).run()
    table = globalopt.load(tmp_path).table()
    assert len(table) == 30
    assert table["failed"].sum() == result.failed > 0
    assert table[table["feasible"]][IMAGE].idxmin() == result.best.number
    assert table.loc[result.best.number, SCRIPT] == result.best.variables[SCRIPT]
    assert table["objective"].dtype == float


def test_a_notebook_shows_a_result_with_names_as_text(result):
    shown = replace(result, reason=SCRIPT)._repr_html_()
    assert "&lt;script&gt;" in shown
    assert FORMULA in shown
    assert "active" in shown
    assert not re.search("<script|<img|<style", shown, re.IGNORECASE)
