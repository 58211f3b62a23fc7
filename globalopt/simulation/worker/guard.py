"""The script that a worker starts: it forks the process that simulates, and outlives it to clean up.

The guard stays idle, so it can act when the simulation hangs or holds the GIL. When the simulation ends, or
the worker closes the lifeline or dies, it kills everything that the simulation started.
"""

import contextlib
import ctypes
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection

_PR_SET_CHILD_SUBREAPER = 36


def main(channel: int, lifeline: int) -> None:
    if sys.platform == "linux":
        # Orphans come to the guard, even those that left the session as mpiexec's ranks do.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])  # a submitted job starts its launcher with some blocked
    if "LSB_JOBID" in os.environ:
        # LSF sends this to every process at the run limit, and grants ten more minutes. Solvers inherit the setting.
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    child = os.fork()
    if child == 0:
        os.close(lifeline)
        os.set_inheritable(channel, False)
        _simulate(Connection(channel))
        return
    os.close(channel)
    threading.Thread(target=_watch, args=(lifeline, child), daemon=True).start()
    while (ended := os.wait())[0] != child:
        pass
    _kill_descendants()
    with contextlib.suppress(OSError):
        os.write(lifeline, str(os.waitstatus_to_exitcode(ended[1])).encode())
    os.killpg(0, signal.SIGKILL)  # where orphans cannot be adopted, the group still holds most


def _simulate(channel: Connection) -> None:
    try:
        search_path = channel.recv()
    except EOFError:
        return
    sys.path[:] = dict.fromkeys([*search_path, *sys.path])
    # The model's own multiprocessing must not run this script again.
    del sys.modules["__main__"].__file__
    from globalopt.simulation.worker.child import serve

    serve(channel)


def _watch(lifeline: int, child: int) -> None:
    with contextlib.suppress(OSError):
        os.read(lifeline, 1)
    with contextlib.suppress(ProcessLookupError):
        os.kill(child, signal.SIGKILL)


def _kill_descendants() -> None:
    with contextlib.suppress(ChildProcessError):
        while True:
            if os.waitpid(-1, os.WNOHANG)[0]:
                continue
            import psutil

            for process in psutil.Process().children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    process.kill()
            os.wait()


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
