"""Finds the variables that cannot reach a program."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...tables.text import MEGABYTE
from .plan import VARIABLES, CommandPlan

_BACKDATED_SECONDS = 10  # more than any file system's resolution
_SEARCHED_BYTES = 20 * MEGABYTE


def mark_unread(path: Path) -> None:
    """Puts the time of its last access before that of its writing. Reading it moves that time on."""
    with contextlib.suppress(OSError):
        written = path.stat().st_mtime
        os.utime(path, (written - _BACKDATED_SECONDS, written))


def unused_variables(plan: CommandPlan, names: Sequence[str], folder: Path, ran: bool) -> list[str]:
    """Those with no placeholder, unless the program reads all the variables from a file.

    `folder` is that of an evaluation, and `ran` tells whether the program got to its end there.
    """
    templates = (*plan.command, *plan.templates.values(), *plan.environment.values())
    used = {name for template in templates for name in template.names}
    unused = [name for name in names if name not in used]
    if not unused or plan.protocol or any(VARIABLES in template.text for template in templates):
        return []
    read = _was_read(folder / VARIABLES)
    if read or (read is False and ran):
        return [] if read else unused
    # With no placeholder at all, the file is the only way in, even if no script names it.
    return [] if len(unused) == len(names) or any(map(_names_the_file, _inputs(plan))) else unused


def _was_read(path: Path) -> bool | None:
    """None where the file system keeps no times of access."""
    try:
        if (status := path.stat()).st_atime > status.st_mtime - _BACKDATED_SECONDS / 2:
            return True
        path.read_bytes()
        return False if path.stat().st_atime > status.st_atime else None
    except OSError:
        return None


def _inputs(plan: CommandPlan) -> Iterator[Path]:
    """The files that the study names, and the Python modules beside a script."""
    for path in (*(Path(each.text) for each in plan.command), *plan.copies.values(), *plan.links.values()):
        if path.is_absolute():
            yield path
            yield from path.parent.glob("*.py") if path.suffix == ".py" else ()


def _names_the_file(path: Path) -> bool:
    try:
        if path.is_dir():
            return any(_names_the_file(each) for each in path.rglob("*") if each.is_file())
        return path.stat().st_size <= _SEARCHED_BYTES and VARIABLES.encode() in path.read_bytes()
    except OSError:
        return False
