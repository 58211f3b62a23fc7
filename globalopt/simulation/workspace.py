"""Where the simulations of a study may write files."""

import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path


def scratch_folder() -> Path:
    """A name that is free; nothing is made yet."""
    return Path(tempfile.gettempdir()) / f"globalopt-{uuid.uuid4().hex}"


@contextmanager
def workspace(results: str | PathLike[str] | None) -> Iterator[Path]:
    """The folder for the evaluations' own folders. It exists only once a simulation has used it.

    Without a results folder it is temporary, but an error leaves it there to be looked into.
    """
    if results is not None:
        yield Path(results).absolute() / "evaluations"
        return
    scratch = scratch_folder()
    yield scratch
    shutil.rmtree(scratch, ignore_errors=True)
