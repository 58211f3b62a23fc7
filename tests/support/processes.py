"""Runs the installed command and real MPI jobs, and watches processes."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

BIN = Path(sys.executable).parent
GLOBALOPT = str(BIN / "globalopt")
MPIEXEC = str(BIN / "mpiexec")
# MPICH otherwise looks for a network; these keep it on shared memory and loopback.
LOCAL_MPI = {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}
# The system's Open MPI, under a name that no other library has. mpi4py would load the MPICH beside it.
OPEN_MPIEXEC = shutil.which("mpiexec.openmpi")
OPEN_MPI = {
    "MPI4PY_LIBMPI": "libmpi.so.40",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}


def mpiexec(ranks):
    return [MPIEXEC, "-launcher", "fork", "-localhost", "127.0.0.1", "-n", str(ranks)]


def command(*arguments, ranks=None):
    """The command line for `globalopt`, under mpiexec if `ranks` is given."""
    return [*(mpiexec(ranks) if ranks else []), GLOBALOPT, *map(str, arguments)]


def run(line, *, env=None, timeout=300, **options):
    environment = os.environ | LOCAL_MPI | (env or {})
    return subprocess.run(line, capture_output=True, text=True, timeout=timeout, env=environment, **options)


def globalopt(*arguments, ranks=None, **options):
    return run(command(*arguments, ranks=ranks), **options)


def json_of(finished, status=0):
    assert finished.returncode == status, finished.stderr
    return json.loads(finished.stdout)


@contextmanager
def background(line, *, env=None, **options):
    """A process that is killed, with its descendants, if it outlasts the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    environment = os.environ | LOCAL_MPI | (env or {})
    with subprocess.Popen(line, text=True, env=environment, **(pipes | options)) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.Error):
                        each.kill()


def wait_for(condition, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(pause)
    return found


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_all_end(pids):
    assert pids
    wait_for(lambda: not any(map(alive, pids)), seconds=30)


def log(path, text):
    with path.open("a") as file:
        file.write(f"{text}\n")


def lines(path):
    return path.read_text().splitlines() if path.exists() else []
