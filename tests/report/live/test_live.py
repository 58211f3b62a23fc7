"""What the live page is given, and the server of `globalopt watch`."""

import json
import socket
import threading
from dataclasses import replace
from http.client import HTTPConnection

import pytest
from hypothesis import given
from hypothesis import strategies as st

from globalopt import InputError, Optimizer, Study
from globalopt.report.history import History, Span, busy_share
from globalopt.report.live.server import WatchServer
from globalopt.report.live.snapshot import Snapshots
from globalopt.results.evaluation import Timing
from support.shown import bowl, made_up


def test_a_snapshot_stays_small_even_if_every_evaluation_improves():
    values = iter(range(20_000, 0, -1))
    snapshot = Snapshots().take(made_up(20_000, lambda x: {"f": float(next(values))}, workers=100), 0)
    assert len(json.dumps(snapshot)) < 120_000
    assert (snapshot["steps"][0][2], snapshot["steps"][-1][2]) == (20_000, 1)
    assert snapshot["workers"]["busy"] == pytest.approx(1)


@given(
    st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), max_size=30), st.integers(0, 30)
)
def test_a_snapshot_is_the_same_however_often_one_was_taken(values, part):
    def study(count):
        rest = iter(values)
        return made_up(count, lambda x: None if (value := next(rest)) is None else {"f": value})

    snapshots = Snapshots()
    snapshots.take(study(min(part, len(values))), 0)
    stepwise, at_once = (each.take(study(len(values)), 0) | {"taken": 0} for each in (snapshots, Snapshots()))
    assert json.dumps(stepwise, allow_nan=False) == json.dumps(at_once)
    assert stepwise["values"]["low"] < stepwise["values"]["high"]


def test_the_clock_leaves_out_the_pause_before_a_resume():
    result = made_up(4, lambda x: {"f": 1.0}, workers=1)
    for each in result.evaluations[2:]:
        each.timing = Timing("other", each.timing.started + 5000, each.timing.finished + 5000)
    history = History(10).update(replace(result, starts=[1000.0, 6002.0]))
    assert history.now == (4, 4.0)
    assert busy_share(list(history.spans(result.evaluations))) == 1


def test_an_evaluation_whose_worker_died_has_no_place_on_the_timeline():
    result = made_up(3, lambda x: None, workers=1)
    result.evaluations[0].timing = Timing("", 0.0, 0.0)
    snapshot = Snapshots().take(result, 0)
    assert snapshot["now"] == (3, 2.0)
    assert snapshot["workers"]["spans"] == [[0, 0, 1, "failed"], [0, 1, 2, "failed"]]


def test_what_finished_before_the_start_design_is_judged_once_that_is_in():
    optimizer = Optimizer({"x": (0, 1)}, minimize="f", constraints={"f": {"max": "100%"}}, method="ga")
    start, other, snapshots = optimizer.ask(), optimizer.ask(), Snapshots()
    optimizer.tell(other, {"f": 1.0})
    assert snapshots.take(optimizer.result, 1)["dots"] == []
    optimizer.tell(start, {"f": 2.0})
    assert [step[2] for step in snapshots.take(optimizer.result, 0)["steps"]] == [1.0]


def test_an_idle_worker_lowers_the_busy_share():
    assert busy_share([Span("a", 0, 0, 10, "refine"), Span("b", 0, 0, 2, "search")]) == 0.6


@pytest.fixture
def server(tmp_path):
    Study(bowl(), method="ga", budget=5, seed=0, store=tmp_path).run()
    with WatchServer(tmp_path, 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def fetch(server, path, method="GET", **headers):
    connection = HTTPConnection(*server.server_address)
    connection.request(method, path, headers=headers)
    answer = connection.getresponse()
    return answer.status, answer.read()


def test_watch_only_reads_and_only_for_this_machine(server, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert server.server_address[0] == "127.0.0.1"
    assert json.loads(fetch(server, "/?snapshot=1", Host="localhost:9000")[1])["now"][0] == 5
    assert fetch(server, "/?snapshot=1", Host="elsewhere.invalid")[0] == 403
    assert fetch(server, "/study.db")[0] == 404
    assert fetch(server, "/", "POST")[0] == 501
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_watch_refuses_a_folder_without_a_study_and_a_chosen_port_in_use(server, tmp_path):
    with pytest.raises(InputError, match="no study is stored here"):
        WatchServer(tmp_path / "absent")
    with pytest.raises(InputError, match=r"--port \d+: Address already in use"):
        WatchServer(tmp_path, server.server_port)


def test_watch_takes_another_port_when_the_usual_one_is_in_use(server, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as rival:
        monkeypatch.setattr("globalopt.report.live.server.DEFAULT_PORT", taken := rival.getsockname()[1])
        with WatchServer(tmp_path) as second:
            assert second.server_port != taken
