"""Runs one program in an evaluation's folder."""

import contextlib
import errno
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import KilledError, SimulationError
from ...tables.text import decode
from ..worker.environment import in_batch_job

# What a batch system, an operator or the out-of-memory killer sends. A crash is the design's own doing.
_FROM_OUTSIDE = {"SIGTERM", "SIGKILL", "SIGHUP", "SIGINT", "SIGUSR1", "SIGUSR2", "SIGXCPU"}
_SHELL_OFFSET = 128
_GRACE_SECONDS = 2.0
_SIGNAL_LAG_SECONDS = 1.0
_TAIL_BYTES = 4000
_TAIL_LINES = 10
# Elsewhere the guard finds descendants by their process group alone, so they have to stay in it.
_OWN_GROUP = sys.platform == "linux"


def run(
    arguments: Sequence[str],
    folder: Path,
    logs: tuple[str, str],
    stdin: str | None,
    variables: Mapping[str, str],
) -> str | None:
    """Returns how the program failed, or None. `logs` take its standard output and error."""
    name = Path(arguments[0]).name
    with (
        (folder / stdin if stdin else Path(os.devnull)).open("rb") as given,
        (folder / logs[0]).open("wb") as output,
        (folder / logs[1]).open("wb") as errors,
    ):
        environment = {**os.environ, "PWD": str(folder), **variables}
        process = _start(arguments, cwd=folder, env=environment, stdin=given, stdout=output, stderr=errors)
    try:
        code = process.wait()
    finally:
        _end(process)
    if code == 0:
        return None
    number = -code if code < 0 else code - _SHELL_OFFSET
    cause = next((each.name for each in signal.Signals if each == number), None)
    if cause in _FROM_OUTSIDE:
        raise KilledError(f"{name} was ended by {cause}.")
    if in_batch_job():
        # A solver may answer the end of the job with an error, before the same signal has ended this process.
        time.sleep(_SIGNAL_LAG_SECONDS)
    if code < 0:
        return f"{name} died of {cause or f'signal {number}'}."
    return f"{name} exited with status {code}{f' ({cause})' if cause else ''}."


def output_tail(folder: Path, logs: tuple[str, str]) -> str:
    """The end of the standard error or, if that is empty, of the standard output."""
    for log in reversed(logs):
        if lines := tail(folder / log):
            return "\n".join([f"The end of {log}:", *(f"  {line}" for line in lines)])
    return ""


def tail(log: Path) -> list[str]:
    """Its last lines that are not blank."""
    with contextlib.suppress(OSError), log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        return [line for line in decode(file.read(_TAIL_BYTES)).split("\n") if line.strip()][-_TAIL_LINES:]
    return []


def _start(arguments: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    try:
        return subprocess.Popen(arguments, process_group=0 if _OWN_GROUP else None, **options)
    except OSError as error:
        if (
            error.errno == errno.ENOEXEC and "/" in arguments[0]
        ):  # a script with no #! line, as execvp runs it
            return _start(["/bin/sh", *arguments], **options)
        raise SimulationError(f"{Path(arguments[0]).name} cannot be started: {error.strerror}.") from None


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Whatever it left in the background would otherwise pile up beside later evaluations."""
    if _OWN_GROUP:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGTERM)
            deadline = time.monotonic() + _GRACE_SECONDS
            while time.monotonic() < deadline:
                time.sleep(0.01)
                process.poll()
                os.killpg(process.pid, 0)
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
