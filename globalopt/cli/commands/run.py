"""`globalopt run`."""

import json
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import typer

from ...errors import InputError, StudyError
from ...results.result import Result
from ...run.backend import backend_for
from ...run.loop import Progress
from ...run.study import Study
from ...studyfile.build import build_study, default_folder, located
from ...studyfile.sweep import read_cases, select, write_index
from ..progress import progress_display
from ..stopping import Stopper, was_stopped
from ..summary import describe
from ..terminal import complain, exit_status, stdout_reserved
from .status import sweep_text

logger = logging.getLogger(__name__)


def run_study(
    file: Path,
    overrides: Sequence[str],
    out: Path | None,
    accept_changes: bool,
    as_json: bool,
    walltime: str | None = None,
    only: str | None = None,
    retry_failed: bool = False,
    carry_over: bool = False,
) -> int:
    """Returns the exit status."""
    with stdout_reserved():
        try:
            stopper, cases = Stopper(walltime), read_cases(file, overrides)
            folder = out or default_folder(cases[0].sections)
            studies = [build_study(case.sections, folder / case.name) for case in select(cases, only)]
        except InputError as error:
            if not _under_mpiexec():
                raise
            return _fail_together(error)
        is_coordinator = backend_for(studies[0].workers).is_driver

        def run(study: Study) -> Result:
            study.accept_changes, study.retry_failed, study.carry_over = (
                accept_changes,
                retry_failed,
                carry_over,
            )
            with stopper.watching(study, is_coordinator):
                return _coordinate(file, study, stopper) if is_coordinator else study.run()

        if cases[0].name and is_coordinator:
            write_index(folder, cases)
        if cases[0].name and only is None:
            status = _sweep(studies, run, is_coordinator)
            text = sweep_text(folder, as_json) if is_coordinator else None
        elif is_coordinator:
            result, folder = run(studies[0]), folder / (only or "")
            summary = result.summary() | {"folder": str(folder)}
            status, text = _status(result), json.dumps(summary) if as_json else describe(result, folder)
        else:
            return _serve(lambda: run(studies[0]))
    if text is not None:
        typer.echo(text if as_json else f"{text}\n\nResults: {folder}")
    return status


def _coordinate(file: Path, study: Study, stopper: Stopper) -> Result:
    logger.info("Results go to %s", study.store)
    with located(file), progress_display(study) as show:

        def note(progress: Progress) -> None:
            stopper.note(progress)
            show(progress)

        return study.run(note)


def _sweep(studies: Sequence[Study], run: Callable[[Study], Result], is_coordinator: bool) -> int:
    """One case that fails does not cost the others their turn."""
    status = 0
    for study in studies:
        try:
            result = run(study)
        except (InputError, StudyError) as error:
            status = max(status, complain(error) if is_coordinator else exit_status(error))
            continue
        status = max(status, _status(result))
        if was_stopped(result.reason):
            break
    return status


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
