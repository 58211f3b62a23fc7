"""Asking the report and the live page about evaluations, in a real browser."""

import csv
import io
import json
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from typer.testing import CliRunner

from globalopt import Command, Problem, SimulationError, Study
from globalopt.cli.app import app
from globalopt.cli.commands.status import sweep_index
from globalopt.report import write_report
from globalopt.report.explorer import explorer_data
from globalopt.report.live.server import WatchServer
from support.browser import chromium
from support.processes import globalopt
from support.shown import SCRIPT
from support.studies import STUDY, write_study


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def quadratic(design):
    if design["a"] > 1.7:
        raise SimulationError(f"No mesh {SCRIPT}")
    return {"f": (design["a"] - 1) ** 2 + 3 * design["b"] ** 2 + design["c"], "g": design["a"] + design["b"]}


@pytest.fixture(scope="module")
def result():
    variables = {"a": (-2, 2), "b": (-1, 1), "c": (0, 1), "kind": {"choices": ["x", "y"]}}
    problem = Problem(quadratic, variables, minimize="f", constraints={"g": {"max": 1}})
    return Study(problem, method="ga", budget=80, seed=0).run()


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    return write_report(result, tmp_path_factory.mktemp("report") / "report.html").as_uri()


def element(browser, selector):
    return browser.driver.find_element(By.CSS_SELECTOR, selector)


def choose(browser, **columns):
    for name, text in columns.items():
        Select(element(browser, f"#{name}-column")).select_by_visible_text(text)


def sort_by(browser, name):
    browser.driver.find_element(By.XPATH, f"//*[@id='rows']//button[starts-with(., '{name}')]").click()


def numbers(browser):
    return [int(each) for each in browser.texts("#rows td:first-child")]


def test_the_table_sorts_filters_and_turns_its_pages(browser, result, report):
    browser.open(report)
    done = sorted((each for each in result.evaluations if not each.failed), key=lambda each: each.objective)
    sort_by(browser, "f")
    assert numbers(browser) == [each.number for each in done[:15]]
    element(browser, "#next").click()
    assert numbers(browser) == [each.number for each in done[15:30]]
    sort_by(browser, "f")
    assert numbers(browser)[0] == done[-1].number
    for query, wanted in {
        "f<2, feasible and kind = X": [
            each for each in done if each.objective < 2 and each.feasible and each.variables["kind"] == "x"
        ],
        "no mesh": [each for each in result.evaluations if each.failed],
    }.items():
        element(browser, "#filter").clear()
        element(browser, "#filter").send_keys(query)
        assert wanted
        assert browser.text("#shown").endswith(f" of {len(wanted)}.")
        assert set(numbers(browser)) <= {each.number for each in wanted}
    element(browser, "#rows tbody tr").click()
    assert f"No mesh {SCRIPT}" in browser.text("#chosen")
    element(browser, "#filter").send_keys(", ff > 1")
    assert browser.text("#shown") == 'There is no column "ff".'
    assert browser.errors() == []
    assert browser.requests() == [report]


def test_a_click_on_a_point_shows_its_design(browser, result, report):
    browser.open(report)
    assert f"Evaluation {result.best.number}: best" in browser.text("#chosen")
    choose(browser, x="g", y="f")
    worst = max((each for each in result.evaluations if not each.failed), key=lambda each: each.objective)
    dot = element(browser, f"[data-evaluation='{worst.number}']")
    browser.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", dot)
    ActionChains(browser.driver).click(dot).perform()
    assert f"Evaluation {worst.number}:" in browser.text("#chosen")
    assert repr(worst.variables["a"]) in browser.text("#chosen")


def test_contours_are_those_of_the_true_response(browser, result, report):
    browser.open(report)
    choose(browser, contour="g")
    assert "need two numeric variables" in browser.text("#scatter")
    choose(browser, x="a", y="b")
    image = element(browser, ".contours")
    sides = [[each.variables[name] for each in result.evaluations] for name in "ab"]
    margin = 0.05 * sum(max(each) - min(each) for each in sides)
    assert float(image.get_attribute("data-least")) == pytest.approx(sum(map(min, sides)) - margin, abs=0.05)
    assert float(image.get_attribute("data-most")) == pytest.approx(sum(map(max, sides)) + margin, abs=0.05)
    assert "R² 1.000" in browser.text("#scatter")
    assert browser.errors() == []


def test_the_live_page_gives_a_commands_folder_and_log_and_keeps_the_filter(browser, tmp_path):
    echo = Command([sys.executable, "-c", "print('f = {{x}}')"], responses={"f": {"pattern": "f ="}})
    problem = Problem(echo, {"x": (0, 1)}, minimize="f", noisy=False)
    best = Study(problem, method="ga", budget=3, seed=0, store=tmp_path).run().best
    with WatchServer(tmp_path, 0) as server, ThreadPoolExecutor(1) as pool:
        pool.submit(server.serve_forever)
        try:
            browser.open(server.link)
            browser.wait(lambda: f"f = {best.variables['x']}" in browser.text("#chosen"))
            assert str(tmp_path / "evaluations" / f"{best.number:06d}") in browser.text("#chosen")
            element(browser, "#filter").send_keys("number > 2")
            Study(problem, method="ga", budget=5, seed=0, store=tmp_path).run()
            browser.wait(lambda: numbers(browser) == [3, 4, 5])
        finally:
            server.shutdown()


def test_a_long_study_keeps_its_latest_evaluations_and_its_best(result):
    data = explorer_data({"": ({}, result)}, max_cells=150)
    assert data["count"] <= 11 < data["total"]
    assert "best" in next(each for each in data["columns"] if each["name"] == "state")["labels"]


@pytest.mark.long
def test_a_sweep_has_an_export_a_report_and_a_live_page(browser, tmp_path):
    def cli(*arguments):
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout

    file = write_study(tmp_path, f"{STUDY.replace('= 30', '= 6')}[sweep]\nconstraints.cl.max = [1.5, 2.5]\n")
    assert globalopt("run", file).returncode == 0
    rows = list(csv.DictReader(io.StringIO(cli("export", file))))
    assert [row["cl.max"] for row in rows] == ["1.5"] * 6 + ["2.5"] * 6
    assert json.loads(cli("export", file, "--format", "json"))[-1]["settings"] == {"cl.max": 2.5}
    folder = tmp_path / "wing.results"
    with WatchServer(folder, 0, sweep_index(folder)) as server, ThreadPoolExecutor(1) as pool:
        pool.submit(server.serve_forever)
        try:
            for address in (f"file://{cli('report', file).strip()}", server.link):
                browser.open(address)
                browser.wait(lambda: browser.text("#shown") == "1 to 12 of 12.")
                assert "A sweep of 2 cases" in browser.text("h1")
                assert {"cl.max=1.5", "cl.max=2.5"} <= set(browser.texts("th"))
                element(browser, "#filter").send_keys("cl.max > 2")
                assert browser.text("#shown") == "1 to 6 of 6."
                assert browser.errors() == []
        finally:
            server.shutdown()
