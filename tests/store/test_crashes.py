"""Killed coordinators, full disks and file systems without locks."""

import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from itertools import pairwise

import psutil
import pytest

from globalopt import InputError, load, minimize
from globalopt.store import lease, reader
from globalopt.store.sqlite import database
from support.data import require
from support.processes import background, command, globalopt, json_of, run, wait_for
from support.studies import calls, designs, write_study

# Forks a fresh coordinator for each line that it reads, which spares fifty start-ups.
FORKING_COORDINATOR = """
import os, sys
import globalopt, model
problem = globalopt.Problem(model.simulate, {"a": (-3, 3), "b": (-3, 3)}, minimize="cd", gradient=model.gradient)
study = globalopt.Study(problem, method="ga+sqp", budget=100_000, seed=0, store="out", accept_changes=True)
for _ in sys.stdin:
    if (pid := os.fork()) == 0:
        sys.stdout = open(os.devnull, "w")
        study.run()
        os._exit(0)
    print(pid, flush=True)
    print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
"""

NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#define REFUSE(name) int name(int fd, int request, void *argument) { \\
    if (request == F_SETLK || request == F_SETLKW || request == F_GETLK) { errno = ENOLCK; return -1; } \\
    return ((int (*)(int, int, void *))dlsym(RTLD_NEXT, "fcntl"))(fd, request, argument); }
int refuse(int, int, void *) __asm__("fcntl");
int refuse64(int, int, void *) __asm__("fcntl64");
REFUSE(refuse)
REFUSE(refuse64)
"""


@pytest.mark.long
def test_fifty_kills_lose_and_repeat_no_finished_evaluation(tmp_path):
    write_study(tmp_path)
    rng, stored, pending = random.Random(0), [], Counter()
    line = [sys.executable, "-c", FORKING_COORDINATOR]
    with background(line, cwd=tmp_path, stdin=subprocess.PIPE, stderr=None, env={"PAUSE": "0.001"}) as forker:
        for _ in range(50):
            before = len(calls(tmp_path)) + len(calls(tmp_path, "gradient"))
            print(file=forker.stdin, flush=True)
            pid = int(forker.stdout.readline())
            if not stored or rng.random() < 0.8:  # the others are killed as they start up
                wait_for(
                    lambda n=before: len(calls(tmp_path)) + len(calls(tmp_path, "gradient")) > n, pause=0.001
                )
            time.sleep(rng.uniform(0, 0.012))
            os.kill(pid, signal.SIGKILL)
            assert int(forker.stdout.readline()) == -signal.SIGKILL
            now = designs(load(tmp_path / "out").evaluations)
            assert now[: len(stored)] == stored
            simulated = Counter(design for _, design in calls(tmp_path))
            assert all(simulated[design] == pending[design] for design in stored), (
                "a finished one was repeated"
            )
            assert len(set(simulated) - set(now)) <= 1, "more was lost than the pending one"
            stored, pending = now, simulated
        forker.stdin.close()
    assert len(stored) == len(set(stored)) > 20


def test_a_kill_between_a_value_and_its_gradient_keeps_the_value(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, sys, globalopt\n"
        "def f(x): print('value', x[0], flush=True); return (x[0] - 1) ** 2\n"
        "def g(x): return os.kill(os.getpid(), 9) if sys.argv[1:] else 2 * (x - 1)\n"
        "print('best', round(globalopt.minimize(f, [(0, 3)], x0=[0.1], jac=g, method='sqp', store='out').x[0], 6))\n"
    )
    assert run([sys.executable, script, "die"], cwd=tmp_path).stdout == "value 0.1\n"
    resumed = run([sys.executable, script], cwd=tmp_path).stdout.splitlines()
    assert resumed.count("value 0.1") == 1 == len(load(tmp_path / "out").uncounted)  # the check of the model
    assert resumed[-1] == "best 1.0"


@pytest.mark.long
def test_a_full_disk_stops_the_run_and_keeps_what_was_running(tmp_path):
    study = write_study(tmp_path)
    arguments = ["run", study, "--json", "--workers", 2, "--budget", 400, "--set", "search.method=ga"]
    limited = ["bash", "-c", 'ulimit -f 64; exec "$@"', "-", *command(*arguments)]
    stopped = run(limited)
    assert stopped.returncode == 1
    assert "cannot write to the store" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert len(load(tmp_path / "wing.results").evaluations) <= len(calls(tmp_path)) < 400
    assert json_of(globalopt(*arguments))["evaluations"] == 400
    simulated = [design for _, design in calls(tmp_path)]
    stored = load(tmp_path / "wing.results")
    assert sorted(simulated) == sorted(designs([*stored.evaluations, *stored.uncounted]))
    assert {each.phase for each in stored.uncounted} == {"control"}


@pytest.mark.parametrize("locks", [True, False], ids=["locks", "no-locks"])
@pytest.mark.long
def test_status_and_a_second_coordinator_never_disturb_a_run(locks, tmp_path):
    env = {}
    if not locks:
        require(sys.platform == "linux" and shutil.which("cc"), "needs Linux and a C compiler")
        (tmp_path / "shim.c").write_text(NO_LOCKS)
        assert (
            run(["cc", "-shared", "-fPIC", "-o", "shim.so", "shim.c", "-ldl"], cwd=tmp_path).returncode == 0
        )
        env = {"LD_PRELOAD": str(tmp_path / "shim.so")}
        plain = "import sqlite3; sqlite3.connect('plain.db', 0).execute('CREATE TABLE t (x)')"
        assert "locked" in run([sys.executable, "-c", plain], cwd=tmp_path, env=env).stderr
    out = tmp_path / "wing.results"
    arguments = ["run", write_study(tmp_path), "--json", "--budget", 500, "--set", "search.method=ga"]
    (tmp_path / "hold").write_text("450")
    with background(command(*arguments), env=env, stderr=None) as process:
        wait_for(lambda: calls(tmp_path))
        counts = [0]
        while counts[-1] < 450:  # without locks, this reader's own do not reach the coordinator
            counts.append(len(load(out).evaluations))
            assert process.poll() is None
        # Without locks, one read may see a commit under way that the next takes for unfinished.
        assert all(later >= earlier - (not locks) for earlier, later in pairwise(counts))
        assert json_of(globalopt("status", out, "--json", env=env))["reason"] == "running"
        second = globalopt(*arguments, env=env)
        assert (second.returncode, "another coordinator" in second.stderr) == (2, True)
        (tmp_path / "hold").unlink()
        assert process.wait(120) == 0
    assert len(calls(tmp_path)) == len(load(out).evaluations) == 500
    connection = sqlite3.connect(out / "study.db")
    assert connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    assert connection.execute("PRAGMA journal_mode").fetchone() != ("wal",)
    connection.close()


def test_a_refused_coordinator_never_opens_the_store_for_writing(tmp_path, monkeypatch):
    """Without locks, SQLite would take the live one's journal for a dead one's, and roll its commit back."""
    opened, connect = [], sqlite3.connect

    def second(_):
        monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: opened.append(a[0]) or connect(*a, **k))
        with pytest.raises(InputError, match="another coordinator"):
            minimize(lambda x: x[0], [(0, 1)], method="lhs", budget=3, store=tmp_path)

    monkeypatch.setattr(database, "_has_locks", lambda folder: False)
    minimize(lambda x: x[0], [(0, 1)], method="lhs", budget=1, store=tmp_path, callback=second)
    assert opened
    assert all("mode=ro" in address for address in opened)


def test_a_read_that_a_commit_cuts_through_is_made_again(tmp_path, monkeypatch):
    minimize(lambda x: x[0], [(0, 1)], method="lhs", budget=3, store=tmp_path)
    whole, torn = reader.read, [KeyError(4)]

    def read(*arguments):
        if not torn:
            return whole(*arguments)
        os.utime(tmp_path / "study.db", (0, 0))
        raise torn.pop()

    monkeypatch.setattr(reader, "read", read)
    assert len(load(tmp_path).evaluations) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="moves Linux's boot time")
def test_a_coordinator_stays_alive_when_the_clock_is_set(monkeypatch):
    run = lease.Run(1, {}, *lease.this_coordinator(), time.time(), time.time(), None, None)
    boot = psutil.boot_time()
    monkeypatch.setattr("psutil._pslinux.boot_time", lambda: boot + 30)
    assert run.alive
