"""What `globalopt submit` does. Each function yields the text to print."""

import shlex
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from globalopt.plugin import InputError
from globalopt.plugin.commands import (
    FILE_NAME,
    Case,
    Inbox,
    Study,
    build_study,
    default_folder,
    read_cases,
    read_folder,
    stdout_reserved,
    write_index,
)

from .campaign import Campaign, queue_of
from .script import job_script, layout, submit_settings
from .states import IN_ERROR
from .systems import SYSTEMS, BatchError


def scripts(file: Path, overrides: Sequence[str], out: Path | None) -> Iterator[str]:
    cases, folder = _cases(file, overrides, out)
    yield from [_prepare(file, overrides, folder, case)[2] for case in cases]


def submit(file: Path, overrides: Sequence[str], out: Path | None) -> Iterator[str]:
    cases, folder = _cases(file, overrides, out)
    prepared = [_prepare(file, overrides, folder, case) for case in cases]  # all are sound before any starts
    before = {campaign.results: Campaign.load(campaign.results) for _, campaign, _ in prepared}
    queue = cache(lambda name: queue_of(SYSTEMS[name], before.values()))
    if cases[0].name:
        write_index(folder, cases)
    for case, (study, campaign, script) in zip(cases, prepared, strict=True):
        label = f"{case.name}: " if case.name else ""
        try:
            earlier = before[campaign.results]
            states = queue(earlier.system.name) if earlier else {}
            active = earlier.active(states) if earlier else []
            if earlier and active and states[active[0]].startswith(IN_ERROR):
                earlier.system.cancel(active)
                yield f"{label}Job {active[0]} was {states[active[0]]}, and is cancelled."
                active = []
            if active:
                yield f"{label}Job {active[0]} is already at work on this study."
            elif _spent(study, campaign.results):
                yield f"{label}The budget of {study.budget} evaluations is spent. Raise it to go on."
            else:
                yield f"{label}Submitted job {campaign.begin(script)}."
        except BatchError as error:
            raise case.sections["submit"].error(str(error)) from None
    yield f"Follow it with: globalopt status {shlex.quote(str(folder))}"


def cancel(file: Path, overrides: Sequence[str], out: Path | None) -> Iterator[str]:
    cases, folder = _cases(file, overrides, out)
    campaigns = [each for case in cases if (each := Campaign.load(folder / case.name))]
    if not campaigns:
        raise InputError(
            f"{folder}: no job was submitted for this folder. Give the flags that it was submitted with."
        )
    for campaign in campaigns:
        campaign.mark_cancelled()
    jobs: list[str] = []
    for name in dict.fromkeys(each.system.name for each in campaigns):
        try:
            active = list(queue_of(SYSTEMS[name], campaigns))
            SYSTEMS[name].cancel(active)
        except BatchError as error:
            raise BatchError(f"{folder}: its jobs may still run, but no more will follow. {error}") from None
        jobs += active
    yield f"Cancelled: {', '.join(jobs)}." if jobs else "No job is left to cancel."


def _cases(file: Path, overrides: Sequence[str], out: Path | None) -> tuple[list[Case], Path]:
    cases = read_cases(file, overrides)
    return cases, (out or default_folder(cases[0].sections)).absolute()


def _prepare(file: Path, overrides: Sequence[str], folder: Path, case: Case) -> tuple[Study, Campaign, str]:
    sections, results = case.sections, folder / case.name
    with stdout_reserved():
        study = build_study(sections, results)
    settings = submit_settings(sections["submit"], sections["cluster"])
    size = layout(sections["cluster"], settings, study.problem._runnable.cores or 1)
    run = [str(file.absolute()), "--out", str(folder), *(f"--set={each}" for each in overrides)]
    run += [f"--case={case.name}"] if case.name else []
    script = job_script(f"{file.stem}-{case.name}".rstrip("-"), settings, size, results, run)
    return study, Campaign(results, SYSTEMS[str(settings.system)], settings.resubmit, []), script


def _spent(study: Study, results: Path) -> bool:
    return (results / FILE_NAME).exists() and not read_folder(results).ledger.costs.affords(
        Inbox(results).budget(study.budget)
    )
