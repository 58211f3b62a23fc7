"""`globalopt submit`. Its imports are light, because `--help` loads it."""

from pathlib import Path
from typing import Annotated

import typer

from globalopt.plugin.commands import Overrides, StudyFile


def submit(
    study: StudyFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results folder. Default: STUDY.results.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Evaluations at once.")] = None,
    backend: Annotated[
        str | None, typer.Option(metavar="B", help="serial, dask, mpi, slurm, pbs, sge or lsf.")
    ] = None,
    budget: Annotated[
        int | None, typer.Option(metavar="N", help="Simulations in all, over every job.")
    ] = None,
    overrides: Overrides = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the job script, and do nothing else.")
    ] = False,
    cancel: Annotated[
        bool, typer.Option("--cancel", help="End the study's jobs, and submit no more.")
    ] = False,
) -> None:
    """Run a study as a batch job, which resubmits itself until the study is done."""
    from .batch import submission

    flags = {"cluster.workers": workers, "cluster.backend": backend, "search.budget": budget}
    changes = [*(overrides or ()), *(f"{key}={value}" for key, value in flags.items() if value is not None)]
    action = submission.scripts if dry_run else submission.cancel if cancel else submission.submit
    for text in action(study, changes, out):
        typer.echo(text)
