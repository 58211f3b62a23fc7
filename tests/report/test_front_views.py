import json

import pytest

from globalopt import InputError, Problem, Study, report
from globalopt.report.live.snapshot import Snapshots
from support.fronts import BOX, bowls, two_bowls


@pytest.fixture(scope="module")
def result():
    return Study(bowls(constraints={"y": {"min": 0.1}}, noisy=False), method="ga", budget=60, seed=0).run()


def test_the_plots_hold_the_front_and_its_hypervolume(result):
    lines = {line.get_label(): line for line in report.plot_front(result).axes[0].lines}
    assert [tuple(point) for point in lines["front"].get_xydata()] == [
        each.objectives for each in result.front
    ]
    assert tuple(lines["best compromise"].get_xydata()[0]) == result.best.objectives
    steps = report.plot_convergence(result).axes[0].lines[0].get_xydata()
    assert [tuple(step) for step in steps[1:-1]] == result.hypervolume().history
    for plot in (report.plot_sensitivities, report.plot_importance, report.plot_slices):
        with pytest.raises(InputError, match="single objective"):
            plot(result)


def test_the_live_page_and_a_notebook_get_the_front(result):
    shown = json.loads(json.dumps(Snapshots().take(result, 0), allow_nan=False))
    assert shown["goal"] == "Minimize a; maximize gain"
    assert shown["front"]["members"] == [list(each.objectives) for each in result.front]
    assert shown["front"]["volume"][-1][::2] == [60, result.hypervolume().value]
    assert "best compromise" in result._repr_html_()


@pytest.mark.long
@pytest.mark.parametrize(("limit", "section"), [(1, "Best compromise"), (-2, "Least infeasible design")])
def test_a_report_draws_everything_with_or_without_a_front(tmp_path, limit, section):
    problem = Problem(two_bowls, BOX, minimize=["a", "b"], maximize="y", constraints={"y": {"max": limit}})
    result = Study(problem, method="pso", budget=16, seed=0).run()
    page = report.write_report(result, tmp_path / "report.html").read_text()
    assert section in page
    assert "could not be drawn" not in page
    Snapshots().take(result, 0)
