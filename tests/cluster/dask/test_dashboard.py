"""The page on a scheduler that is not ours."""

import json
import re
import socket
import threading
import urllib.request

import pytest
from dask.utils import key_split
from distributed import Client, LocalCluster, get_task_stream

from globalopt import Study
from globalopt.cluster.dask import dashboard
from support.processes import BIN, background, wait_for
from support.shown import bowl


def fetch(link):
    with urllib.request.urlopen(link) as answer:
        return answer.read().decode()


def test_a_running_scheduler_in_another_process_gets_a_page_for_each_study(caplog):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = [
        BIN / "dask",
        "scheduler",
        "--port",
        address.split(":")[-1],
        "--dashboard-prefix",
        "lab",
        *local,
    ]
    with (
        background(scheduler, stdout=None, stderr=None),
        background(
            [BIN / "dask", "worker", address, "--nthreads", "1", "--no-nanny", *local],
            stdout=None,
            stderr=None,
        ),
        Client(address, timeout=120, set_as_default=False) as client,
    ):
        for budget in (4, 6):
            Study(bowl(), method="ga", budget=budget, seed=0, workers=client).run()
        links = wait_for(lambda: len(found := re.findall(r"Live page: (\S+)", caplog.text)) == 2 and found)
        for link, budget in zip(links, (4, 6), strict=True):
            assert "<title>globalopt</title>" in fetch(link)
            wait_for(lambda: f"budget of {budget} " in fetch(f"{link}&snapshot=1"))  # noqa: B023
        latest = links[0].partition("?")[0].replace("/globalopt", "/lab/globalopt")
        assert json.loads(fetch(f"{latest}?snapshot=1"))["now"][0] == 6


@pytest.fixture(scope="module")
def client():
    options = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_dasks_own_page_works_with_the_installed_bokeh(client):
    assert "Bokeh.embed" in fetch(client.dashboard_link)


def test_a_dashboard_that_cannot_be_extended_stops_nothing(client, monkeypatch, caplog):
    monkeypatch.setattr(client.cluster.scheduler, "http_application", None)
    assert len(Study(bowl(), method="ga", budget=4, seed=0, workers=client).run().evaluations) == 4
    assert "The dashboard has no live page" in caplog.text


def test_a_scheduler_that_never_takes_a_snapshot_holds_nothing_up(client, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(client, "set_metadata", lambda *_: released.wait())
    monkeypatch.setattr(dashboard, "_CLOSING_SECONDS", 0.01)
    try:
        assert len(Study(bowl(), method="ga", budget=4, seed=0, workers=client).run().evaluations) == 4
    finally:
        released.set()


def test_tasks_are_named_by_phase(client):
    with get_task_stream(client) as stream:
        result = Study(bowl(), method="ga+sqp", budget=80, seed=0, workers=client).run()
    named = {key_split(task["key"]) for task in stream.data}
    assert named == {each.phase for each in result.evaluations} == {"start", "sample", "search", "refine"}
