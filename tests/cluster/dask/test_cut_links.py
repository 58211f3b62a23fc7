"""Workers on hosts of their own, one of which loses its link for a while."""

import json
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from globalopt import load
from support.network import private_host
from support.processes import GLOBALOPT, assert_all_end, background, wait_for
from support.solver import assert_complete, script, solver_calls, write_solver_study

pytestmark = pytest.mark.long

SUBNET = "10.77.0"  # it exists only between these namespaces


@pytest.fixture
def hosts():
    """The coordinator's, which holds the switch, and two for workers."""
    with ExitStack() as stack:
        head, *nodes = (stack.enter_context(private_host()) for _ in range(3))
        head.ip("link add switch type bridge", f"addr add {SUBNET}.9/24 dev switch", "link set switch up")
        for index, node in enumerate(nodes, 1):
            head.ip(
                f"link add port{index} type veth peer name eth0 netns {node.pid}",
                f"link set port{index} master switch up",
            )
            node.ip(f"addr add {SUBNET}.{index}/24 dev eth0", "link set eth0 up")
        yield head, nodes


def coordinator(folder, head, nodes, env=None):
    starts = "".join(f'{" ".join(node.enter)} "$@" &\n' for node in nodes)
    launcher = script(folder / "launch.sh", f"#!/bin/sh\nshift 2\n{starts}wait\n")
    tables = (
        f'[cluster]\nworkers = 2\nnodes = 2\nhost = "{SUBNET}.9"\nlauncher = {json.dumps([str(launcher)])}'
    )
    study = write_solver_study(folder, tables, hold=0)
    return background([*head.enter, GLOBALOPT, "run", study], env=env)


def cut_off_the_first_evaluation(folder, head, nodes):
    """Returns the port of the switch. No connection is closed: its packets just vanish."""
    wait_for(lambda: len(solver_calls(folder)) == 2)
    networks = [
        Path(f"/proc/{pid}/ns/net").readlink()
        for pid in (min(solver_calls(folder))[1], *(node.pid for node in nodes))
    ]
    port = f"port{networks.index(networks[0], 1)}"
    head.ip(f"link set {port} down")
    return port


def test_a_result_waits_out_a_cut_that_is_longer_than_dasks_own_patience(tmp_path, hosts):
    head, nodes = hosts
    with coordinator(tmp_path, head, nodes) as process:
        port = cut_off_the_first_evaluation(tmp_path, head, nodes)
        (tmp_path / "hold").unlink()
        time.sleep(35)
        assert len(load(tmp_path / "study.results").evaluations) == 5
        head.ip(f"link set {port} up")
        log = process.communicate(timeout=200)[1]
    assert process.returncode == 0, log
    assert_complete(load(tmp_path / "study.results"), 6)
    assert sorted(call[0] for call in solver_calls(tmp_path)) == [1, 2, 3, 4, 5, 6]


def test_the_work_of_a_host_that_is_given_up_is_run_again_and_counted_once(tmp_path, hosts):
    head, nodes = hosts
    with coordinator(tmp_path, head, nodes, {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"}) as process:
        port = cut_off_the_first_evaluation(tmp_path, head, nodes)
        (tmp_path / "hold").unlink()  # the lost host finishes its design, but cannot say so
        wait_for(lambda: len(solver_calls(tmp_path)) == 7)
        head.ip(f"link set {port} up")
        log = process.communicate(timeout=200)[1]
    assert process.returncode == 0, log
    assert_complete(load(tmp_path / "study.results"), 6)
    assert sorted(call[0] for call in solver_calls(tmp_path)) == [1, 1, 2, 3, 4, 5, 6]
    assert_all_end([call[1] for call in solver_calls(tmp_path)])
