"""The coordinator is interrupted or killed, on each backend of the command line."""

import json
import os
import signal

import psutil
import pytest

from globalopt import load
from globalopt.store.reader import read_folder
from support.processes import assert_all_end, background, command, globalopt, json_of, wait_for
from support.studies import calls, designs, write_study

BACKENDS = {"serial": ([], None, 1), "dask": (["--workers", 2], None, 2), "mpi": (["--backend", "mpi"], 3, 2)}


def coordinator_of(process, ranks):
    if ranks is None:
        return psutil.Process(process.pid)
    family = psutil.Process(process.pid).children(recursive=True)
    return next(each for each in family if each.environ().get("PMI_RANK") == "0")


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill-9"])
def test_the_same_command_resumes_and_reruns_only_what_was_pending(backend, blow, tmp_path):
    flags, ranks, slots = BACKENDS[backend]
    arguments = ["run", write_study(tmp_path), "--json", *flags]
    out = tmp_path / "wing.results"
    (tmp_path / "hold").write_text("8")
    with background(command(*arguments, ranks=ranks), start_new_session=True) as process:
        wait_for(lambda: len(calls(tmp_path)) >= 8 + slots)
        wait_for(lambda: load(out).baseline and len(calls(tmp_path)) - len(load(out).evaluations) == slots)
        wait_for(lambda: len(read_folder(out).pending) == slots)
        family = [each.pid for each in psutil.Process(process.pid).children(recursive=True)]
        if blow == signal.SIGINT:
            os.killpg(process.pid, blow)  # as a terminal does
        else:
            coordinator_of(process, ranks).kill()
        stdout, stderr = process.communicate(timeout=120)
    assert_all_end(family)
    finished = designs(load(out).evaluations)
    if blow == signal.SIGINT:
        summary = json.loads(next(line for line in stdout.splitlines() if line.startswith("{")))
        assert (summary["reason"], summary["evaluations"]) == ("interrupted", len(finished))
        assert summary["best"]["feasible"]
        assert "Traceback" not in stderr
    pending = {design for _, design in calls(tmp_path)} - set(finished)
    assert len(pending) == slots

    (tmp_path / "hold").unlink()
    summary = json_of(globalopt(*arguments, ranks=ranks))
    # How near 30 evaluations come to the optimum depends on the order in which two workers finish.
    feasible = [(a - 1) ** 2 + (b - 2) ** 2 for _, (a, b) in calls(tmp_path) if a + b <= 2 + 1e-6]
    assert (summary["evaluations"], summary["best"]["objective"]) == (30, pytest.approx(min(feasible)))
    if slots == 1:
        assert summary["best"]["objective"] == pytest.approx(0.5, abs=1e-5)
    assert designs(load(out).evaluations)[: len(finished)] == finished
    assert summary["uncounted"] in ({"control": 1}, {"control": 2})
    assert sorted(design for _, design in calls(tmp_path)) == sorted(
        [*designs(load(out).evaluations), *designs(load(out).uncounted), *pending]
    )
