"""`globalopt status`, for one study or a sweep of them."""

import json
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...store.reader import read_folder
from ...store.sqlite.database import FILE_NAME
from ...studyfile.sweep import INDEX, MAX_CASES, labels
from ...tables.text import read_text
from ..summary import cell, columns, describe
from ..terminal import printable

_NOT_STARTED = {
    "evaluations": 0,
    "gradients": 0,
    "failed": 0,
    "reason": "not started",
    "best": None,
    "baseline": None,
}
_JOB = "Job {id} ({number} of at most {limit}): {state}.\nLogs: {logs}"


def status_text(folder: Path, as_json: bool) -> str:
    if (folder / INDEX).is_file():
        return sweep_text(folder, as_json)
    (job,) = _jobs([folder])
    summary, text = _state(folder, job, may_be_absent=job is not None)
    if as_json:
        return json.dumps(summary)
    return printable(f"{text}\n\n{_JOB.format_map(job)}") if job else text


def sweep_text(folder: Path, as_json: bool) -> str:
    index = _index(folder / INDEX)
    folders = [folder / name for name in index]
    cases: list[dict[str, Any]] = [
        {"case": place.name, "settings": index[place.name], "folder": str(place)}
        | _state(place, job, True)[0]
        for place, job in zip(folders, _jobs(folders), strict=True)
    ]
    if as_json:
        totals = {key: sum(case[key] for case in cases) for key in ("evaluations", "gradients", "failed")}
        return json.dumps(
            _NOT_STARTED | totals | {"reason": f"a sweep of {len(cases)} cases", "cases": cases}
        )
    keys, queued = list(cases[0]["settings"]), any("job" in case for case in cases)
    rows: list[list[Any]] = [
        [*labels(keys), "evaluations", "failed", "start", "best", "feasible", *["job"] * queued, "state"]
    ]
    for case in cases:
        start, best, job = case["baseline"] or {}, case["best"] or {}, case.get("job")
        feasible = {True: "yes", False: "no"}.get(best.get("feasible", ""))
        counts = [
            case["evaluations"],
            case["failed"],
            *(
                ", ".join(map(cell, each.get("objectives", [each.get("objective")])))
                for each in (start, best)
            ),
            feasible,
        ]
        place = [job and f"{job['id']} {job['state']}"] * queued
        rows.append([*map(case["settings"].get, keys), *counts, *place, case["reason"]])
    return printable("\n".join(columns(rows, MAX_CASES)))


def case_folders(folder: Path) -> list[Path]:
    """Those of a sweep; none for a single study."""
    return [folder / name for name in sweep_index(folder)]


def sweep_index(folder: Path) -> dict[str, dict[str, Any]]:
    """Each case's settings, under their short names."""
    index = _index(folder / INDEX) if (folder / INDEX).is_file() else {}
    return {name: dict(zip(labels(list(each)), each.values(), strict=True)) for name, each in index.items()}


def _index(file: Path) -> dict[str, dict[str, Any]]:
    try:
        index = json.loads(read_text(file, "list of cases"))
        if index and all(isinstance(each, dict) and "/" not in name for name, each in index.items()):
            return dict(index)
    except (ValueError, AttributeError):
        pass
    raise InputError(
        f"{file}: this list of cases is damaged. Running or submitting the study writes it again."
    )


def _state(folder: Path, job: dict[str, Any] | None, may_be_absent: bool) -> tuple[dict[str, Any], str]:
    extra = {"job": job} if job else {}
    if may_be_absent and not (folder / FILE_NAME).exists():
        return _NOT_STARTED | extra, "Not started."
    contents = read_folder(folder)
    return contents.result.summary() | {"pending": len(contents.pending)} | extra, describe(
        contents.result, folder
    )


def _jobs(folders: list[Path]) -> list[dict[str, Any] | None]:
    """Each folder's batch job, as the plug-in that submitted it sees it."""
    jobs: list[dict[str, Any] | None] = [None] * len(folders)
    for entry in entry_points(group="globalopt.jobs"):
        jobs = [known or found for known, found in zip(jobs, entry.load()(folders), strict=True)]
    return jobs
