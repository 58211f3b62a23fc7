"""The commands and their flags. Each imports its work when it runs, so that --help is quick."""

import sys
from enum import StrEnum
from importlib.metadata import entry_points, version
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, StudyError
from .terminal import complain, log_to_terminal, printable

app = typer.Typer(
    help="Optimizes designs whose every evaluation is an expensive simulation.\n\n"
    "Exit status: 0 done, 1 no feasible design or no convergence, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _results_folder(path: Path) -> Path:
    """A study file stands for the folder that `run` gives it by default."""
    if path.suffix.lower() == ".toml" and not path.is_dir():
        return path.with_name(f"{path.stem}.results")
    return path.parent if path.name == "study.db" and path.is_file() else path


StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
Folder = Annotated[
    Path,
    typer.Argument(
        metavar="DIR", help="A study's results folder, or its study file.", callback=_results_folder
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, alone on standard output.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Change a setting; a path is relative to the working folder.",
    ),
]


class Format(StrEnum):
    csv = "csv"
    json = "json"


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"globalopt {version('globalopt')}")
        raise typer.Exit


@app.callback()
def _before_any(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    log_to_terminal()


@app.command()
def init(
    example: Annotated[str, typer.Argument(metavar="[EXAMPLE]", help="A bundled example.")] = "starter",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write it.")] = Path(),
    listing: Annotated[bool, typer.Option("--list", help="Only name the examples.")] = False,
) -> None:
    """Write a commented study to start from."""
    from .commands.examples import list_examples, write_example

    if listing:
        list_examples()
    else:
        write_example(example, out)


@app.command()
def run(
    study: StudyFile,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results folder. Default: STUDY.results.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The number of local Dask workers.")
    ] = None,
    backend: Annotated[
        str | None, typer.Option(metavar="B", help="serial, dask, mpi, slurm, pbs, sge or lsf.")
    ] = None,
    budget: Annotated[
        int | None, typer.Option(metavar="N", help="Simulations in all, over every resume.")
    ] = None,
    overrides: Overrides = None,
    accept_changes: Annotated[
        bool,
        typer.Option("--accept-changes", help="Resume although the simulation's code or settings changed."),
    ] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run the stored failures again, at no cost to the budget.")
    ] = False,
    carry_over: Annotated[
        bool,
        typer.Option(
            "--carry-over", help="After a change to the problem, take the old evaluations as a warm start."
        ),
    ] = False,
    walltime: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop in good time before this is up: 12:00:00, 90m.")
    ] = None,
    case: Annotated[str | None, typer.Option(metavar="NAME", help="Run only this case of a sweep.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run a study, or resume it from its results folder."""
    from .commands.run import run_study

    flags = {"cluster.workers": workers, "cluster.backend": backend, "search.budget": budget}
    changes = [*(overrides or ()), *(f"{key}={value}" for key, value in flags.items() if value is not None)]
    raise typer.Exit(
        run_study(study, changes, out, accept_changes, as_json, walltime, case, retry_failed, carry_over)
    )


@app.command()
def status(folder: Folder, as_json: AsJson = False) -> None:
    """Show how far a study is, and its best design. It may be running."""
    from .commands.status import status_text

    typer.echo(status_text(folder, as_json))


@app.command()
def show(
    folder: Folder,
    number: Annotated[
        int | None, typer.Argument(metavar="[NUMBER]", help="Default: the best design.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show one evaluation: its inputs, responses, folder and log."""
    from .commands.show import show_text

    typer.echo(show_text(folder, number, as_json))


@app.command()
def add(
    folder: Folder,
    values: Annotated[
        list[str],
        typer.Argument(metavar="NAME=VALUE...", help="Variables left out are as in the best design."),
    ],
) -> None:
    """Add a design to a running study, or to its next run."""
    from .commands.steer import add_design

    typer.echo(printable(add_design(folder, values)))


@app.command()
def stop(folder: Folder) -> None:
    """Have a running study start nothing new, and await what runs."""
    from .commands.steer import stop_study

    typer.echo(stop_study(folder))


@app.command()
def budget(
    folder: Folder,
    simulations: Annotated[int, typer.Argument(metavar="N", help="In all, over every resume.")],
) -> None:
    """Change a study's budget, also while it runs."""
    from .commands.steer import change_budget

    typer.echo(printable(change_budget(folder, simulations)))


@app.command()
def export(
    folder: Folder,
    form: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="The output's form.")
    ] = Format.csv,
) -> None:
    """Write every evaluation to standard output."""
    from .commands.views import export_study

    export_study(folder, form is Format.json)


@app.command()
def report(
    folder: Folder,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html.")] = None,
) -> None:
    """Write a study's report, as one HTML file. It may be running."""
    from .commands.views import report_study

    report_study(folder, out)


@app.command()
def watch(
    folder: Folder,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="Default: 8788, or else a free one.")
    ] = None,
) -> None:
    """Serve a study's live page to this machine, until Ctrl-C."""
    from .commands.views import watch_study

    watch_study(folder, port)


@app.command()
def check(
    study: StudyFile,
    overrides: Overrides = None,
    every_variable: Annotated[
        bool,
        typer.Option("--every-variable", help="Test each variable's derivative, however many there are."),
    ] = False,
) -> None:
    """Validate a study file, run its start design and test its gradients."""
    from .commands.check import check_study

    raise typer.Exit(check_study(study, overrides or (), every_variable))


def main() -> None:
    for entry in entry_points(group="globalopt.commands"):
        app.command(entry.name)(entry.load())
    try:
        app(prog_name="globalopt")
    except (InputError, StudyError) as error:
        sys.exit(complain(error))
