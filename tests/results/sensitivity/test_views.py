"""The result, its JSON, the summary and the report show the same numbers."""

import json
import math

import pytest

import globalopt
from globalopt import Problem, Study, report
from globalopt.cli.summary import describe
from globalopt.results.sensitivity.estimate import Estimate

# At the lightest beam the width is least, and mass = 7800 * sqrt(6e3 * width / stress).
MASS = 7800 * math.sqrt(6e3 * 0.01 / 2e8)
TRUTH = {"excess": -MASS / 2 / 2e8, "width": MASS / 2 / 0.01}


def beam(design):
    width, height = design.values()
    return {"mass": 7800 * width * height, "excess": 6e3 / (width * height**2) - 2e8}


@pytest.mark.parametrize("method", ["sqp", "auto"])
def test_every_view_gives_the_multipliers_of_a_stress_limit(method, tmp_path):
    variables = {"width": (0.01, 0.1), "height": {"min": 0.01, "max": 0.2, "start": 0.15}}
    problem = Problem(beam, variables, minimize="mass", constraints={"excess": {"max": 0}})
    result = Study(problem, method=method, budget=60, seed=0, store=tmp_path).run()
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    loaded = globalopt.load(tmp_path).summary()
    assert (loaded["sensitivities"], loaded["optima"]) == (summary["sensitivities"], summary["optima"])

    optimum = summary["optima"][0]
    values = optimum["multipliers"] | optimum["bound_multipliers"]
    uncertainties = optimum["multiplier_uncertainties"] | optimum["bound_multiplier_uncertainties"]
    limits = {each["name"]: each for each in summary["sensitivities"]["limits"]}
    pages = [result._repr_html_()]
    if method == "sqp":
        pages.append(report.write_report(result, tmp_path / "report.html").read_text())
    for name, truth in TRUTH.items():
        assert values[name] == pytest.approx(truth, rel=1e-6, abs=2 * uncertainties[name])
        assert uncertainties[name] < 0.2 * abs(truth)
        assert limits[name]["state"] == "active"
        assert limits[name]["multiplier"] == {"value": values[name], "uncertainty": uncertainties[name]}
        text = str(Estimate(values[name], uncertainties[name], True))
        assert text.replace("±", "+/-") in describe(result)
        assert all(f">{text}<" in page for page in pages)


def test_every_view_says_what_is_not_determined(tmp_path):
    problem = Problem(
        lambda design: {"f": design["a"]}, {"a": {"min": 0, "max": 1, "start": 0}}, minimize="f"
    )
    result = Study(problem, budget=1).run()
    found = result.summary()["sensitivities"]
    assert (found["limits"][0]["multiplier"], found["derivatives"]) == (None, {"a": None})
    assert "active  not determined" in describe(result)
    assert report.write_report(result, tmp_path / "report.html").read_text().count(">not determined<") == 2
