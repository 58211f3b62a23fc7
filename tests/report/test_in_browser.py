"""The pages, in a real browser."""

import contextlib
import json
import logging
import re
import signal
import socket
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest

from globalopt import Problem, Study
from globalopt.report.live.server import WatchServer
from support.browser import chromium
from support.fronts import bowls
from support.processes import background, command, globalopt, wait_for
from support.shown import FORMULA, IMAGE, SCRIPT, Bowl, bowl


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    store = tmp_path_factory.mktemp("bowl")
    Study(bowl(), method="ga+sqp", budget=90, seed=0, store=store).run()
    return store


class Gated(Bowl):
    """Finishes only as many evaluations as the file `gate` allows."""

    def __init__(self, folder):
        self.folder = folder

    def evaluate(self, design):
        with (self.folder / "calls").open("ab", buffering=0) as calls:
            calls.write(b".")
            turn = calls.tell()
        while turn > int((self.folder / "gate").read_text() or 0):
            time.sleep(0.02)
        return super().evaluate(design)


def assert_text_stayed_text(browser):
    assert browser.texts("img[src=x]") == []
    assert browser.driver.title != "run"
    assert all(name in browser.text() for name in (SCRIPT, FORMULA, IMAGE))


def test_the_dashboard_page_follows_a_dask_run_that_has_no_folder(browser, tmp_path, caplog):
    caplog.set_level(logging.INFO, "globalopt")
    gate = tmp_path / "gate"
    gate.write_text("5")
    study = Study(bowl(Gated(tmp_path)), method="ga+sqp", budget=90, seed=0, workers=2)
    with ThreadPoolExecutor(1) as pool, socket.socket() as rival:
        with contextlib.suppress(OSError):  # either way Dask's port is in use, which must stop nothing
            rival.bind(("127.0.0.1", 8787))
            rival.listen()
        run = pool.submit(study.run)
        try:
            link = wait_for(lambda: re.search(r"Live page: (\S+)", caplog.text))[1]
            browser.open(link)
            browser.wait(lambda: browser.texts(".tile b")[1:4:2] == ["5", "2 of 2"])
            first, drawn = float(browser.texts(".tile b")[0]), len(browser.texts("#progress circle"))

            gate.write_text("80")
            browser.wait(lambda: browser.texts(".tile b")[1] == "80")
            assert float(browser.texts(".tile b")[0]) < first
            assert len(browser.texts("#progress circle")) > drawn
            assert "sqp 1" in browser.text("#tables")
            assert f"ValueError: {IMAGE}" in browser.text("#tables")
            assert len(browser.texts("#curves polyline")) == 3  # start, best and target
            assert browser.texts("#progress rect")
            browser.wait(lambda: browser.text("#shown") == "1 to 15 of 80.")
            with urllib.request.urlopen(link.replace("globalopt", "status")) as answer:
                assert '<a href="globalopt">' in answer.read().decode()  # in Dask's menu
            assert_text_stayed_text(browser)
            assert browser.errors() == []
            assert {each.partition("?")[0] for each in browser.requests()} == {link}
            with urllib.request.urlopen(link.replace("globalopt", "json/counts.json")) as answer:
                assert json.load(answer)["workers"] == 2  # Dask's own pages are still there
        finally:
            gate.write_text("1000")
        assert len(run.result().evaluations) == 90


def test_watch_serves_the_same_page_from_a_store(browser, tmp_path):
    Study(bowl(), method="ga", budget=10, seed=0, store=tmp_path).run()
    with background(command("watch", tmp_path, "--port", 0)) as watch:
        browser.open(watch.stdout.readline().strip())
        browser.wait(lambda: "The budget of 10 evaluations is spent." in browser.text())
        Study(bowl(), method="ga", budget=25, seed=0, store=tmp_path).run()
        browser.wait(lambda: "The budget of 25 evaluations is spent." in browser.text())
        assert_text_stayed_text(browser)
        assert browser.errors() == []
        watch.send_signal(signal.SIGINT)
        assert watch.wait(60) == 0


@pytest.mark.long
def test_the_live_page_of_a_study_with_no_objective(browser, tmp_path):
    problem = Problem(lambda design: {SCRIPT: design["a"]}, {"a": (0, 1)})
    Study(problem, method="lhs", budget=10, store=tmp_path).run()
    with background(command("watch", tmp_path, "--port", 0)) as watch:
        browser.open(watch.stdout.readline().strip())
        browser.wait(lambda: SCRIPT in browser.text("#tables"))
        assert "Best" not in browser.text()
        assert browser.errors() == []


def test_the_report_opens_with_no_error_and_no_request(browser, folder):
    finished = globalopt("report", folder)
    assert finished.returncode == 0, finished.stderr
    assert "warning" not in finished.stderr.lower()
    assert finished.stdout.strip() == str(folder / "report.html")
    browser.open(address := (folder / "report.html").as_uri())
    assert browser.errors() == []
    assert browser.requests() == [address]
    widths = browser.driver.execute_script("return [...document.images].map((each) => each.naturalWidth)")
    assert len(widths) == 9
    assert min(widths) > 400
    assert len(browser.texts("script")) == 2  # its data and its own code
    row = re.search(r"sum\s+≤ 2\s+(\S+)\s+active\s+(\S+)", browser.text())
    assert (float(row[1]), float(row[2])) == pytest.approx((2, -1), rel=1e-3)
    assert_text_stayed_text(browser)


@pytest.mark.long
def test_the_live_page_draws_a_front(browser, tmp_path):
    result = Study(bowls(noisy=False), method="ga", budget=60, seed=0, store=tmp_path).run()
    with WatchServer(tmp_path, 0) as server, ThreadPoolExecutor(1) as pool:
        pool.submit(server.serve_forever)
        try:
            browser.open(server.link)
            browser.wait(lambda: browser.texts("circle.front"))
            assert len(browser.texts("circle.front")) == len(result.front)
            assert "Hypervolume against time" in browser.texts("h3")
            assert browser.errors() == []
        finally:
            server.shutdown()
