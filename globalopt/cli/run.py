"""`globalopt run`."""

import json
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import typer

from ..backend import backend_for
from ..errors import InputError, StudyError
from ..result import Result
from ..studyfile.build import build_study, located
from ..studyfile.document import read_sections
from .progress import progress_display
from .summary import describe
from .terminal import exit_status, stdout_reserved

logger = logging.getLogger(__name__)


def run_study(
    file: Path, overrides: Sequence[str], out: Path | None, accept_changes: bool, as_json: bool
) -> int:
    """Returns the exit status."""
    with stdout_reserved():
        try:
            study = build_study(read_sections(file, overrides), out)
        except InputError as error:
            if not _under_mpiexec():
                raise
            return _fail_together(error)
        study.accept_changes = accept_changes
        if not backend_for(study.workers).is_driver:
            return _serve(study.run)
        logger.info("Results go to %s", study.store)
        with located(file), progress_display(study) as show:
            result = study.run(show)
    summary = result.summary() | {"folder": str(study.store)}
    typer.echo(json.dumps(summary) if as_json else f"{describe(result)}\n\nResults: {study.store}")
    return _status(result)


def _fail_together(error: InputError) -> int:
    """Only rank 0 reports a bad file. A rank that alone cannot read it still serves the others."""

    def fail() -> Result:
        raise error

    backend = backend_for("mpi")
    return _status(backend.drive(fail)) if backend.is_driver else _serve(lambda: backend.drive(fail))


def _serve(run: Callable[[], Result]) -> int:
    try:
        return _status(run())
    except (InputError, StudyError) as error:
        return exit_status(error)


def _status(result: Result) -> int:
    return 0 if result.success else 1


def _under_mpiexec() -> bool:
    return any(os.environ.get(name, "1") != "1" for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE"))
