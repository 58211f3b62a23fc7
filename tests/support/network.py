"""Network namespaces: hosts of the tests' own, which reach nothing outside."""

import os
import shutil
import subprocess
from contextlib import contextmanager

from .data import require
from .processes import background, run

_IP = shutil.which("ip", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))


class Host:
    def __init__(self, pid):
        self.pid = pid
        self.enter = ["nsenter", f"--net=/proc/{pid}/ns/net"]  # goes before a command

    def ip(self, *commands):
        finished = run([*self.enter, _IP, "-batch", "-"], input="\n".join(commands))
        assert finished.returncode == 0, finished.stderr


@contextmanager
def private_host():
    """It has only loopback, and goes with its last process."""
    require(
        _IP and shutil.which("unshare") and shutil.which("nsenter"), "iproute2 or util-linux is not installed"
    )
    # cat ends when the tests do, however they end.
    with background(
        ["unshare", "--net", "sh", "-c", "echo ready; exec cat"], stdin=subprocess.PIPE
    ) as holder:
        require(holder.stdout.readline(), "this user may not make a network namespace")
        host = Host(holder.pid)
        host.ip("link set lo up")
        yield host
