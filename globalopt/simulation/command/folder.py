"""The folder of one evaluation."""

import json
import os
import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from ...problem.variable import Design, Value
from ...results.evaluation import Evaluation
from .plan import GRADIENT_LOGS, LOGS, VARIABLES, CommandPlan
from .process import tail
from .usage import mark_unread

_SOLVED = ".solved"
_NAME = re.compile(r"(\d+)(?:\..+|-gradient)?")


def folder_for(workspace: Path, number: int, suffix: str = "") -> Path:
    return workspace / f"{number:06d}{suffix}"


def folders_of(workspace: Path, number: int) -> list[Path]:
    """Those of an evaluation that are still there: its own, or one for each condition."""
    own = folder_for(workspace, number)
    return [own] if own.is_dir() else sorted(workspace.glob(f"{own.name}.*/"))


def log_tails(folder: Path) -> dict[Path, list[str]]:
    """The last lines of each log that has any."""
    tails = {folder / name: tail(folder / name) for name in (*LOGS, *GRADIENT_LOGS)}
    return {file: lines for file, lines in tails.items() if lines}


def prepare(folder: Path, plan: CommandPlan, design: Design, values: Mapping[str, Value]) -> None:
    """From nothing, so that no file of an earlier try can be taken for a result."""
    # In a temporary folder, other users must not read the input files.
    folder.parent.mkdir(0o777 if folder.parent.name == "evaluations" else 0o700, parents=True, exist_ok=True)
    if folder.exists():
        remove(folder)
    folder.mkdir()
    for name, source in plan.copies.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / name)
    for name in plan.response_files | plan.gradient_files:
        (folder / name).unlink(missing_ok=True)
    for name, source in plan.links.items():
        (folder / name).symlink_to(source)
    _write(folder / VARIABLES, json.dumps(dict(design), indent=2) + "\n")
    mark_unread(folder / VARIABLES)
    for name, template in plan.templates.items():
        _write(folder / name, template.fill(values))
        if name in plan.executable:
            (folder / name).chmod(0o755)


def mark_solved(folder: Path, design: Design) -> None:
    (folder / _SOLVED).write_text(json.dumps(dict(design)))


def is_solved(folder: Path, design: Design) -> bool:
    try:
        return (folder / _SOLVED).read_text() == json.dumps(dict(design))
    except OSError:
        return False


def remove(folder: Path) -> None:
    """Moved aside first: a process that lingers in it, or NFS, can keep it from being removed."""
    aside = folder.with_name(f".{folder.name}-{os.urandom(4).hex()}")
    folder.rename(aside)
    shutil.rmtree(aside, ignore_errors=True)


def unwanted(
    workspace: Path,
    keep: str,
    finished: Sequence[Evaluation],
    best: Evaluation | None,
    in_use: Collection[int],
) -> list[Path]:
    if keep == "all" or (keep == "best" and best is None) or not workspace.is_dir():
        return []
    done = {
        each.number
        for each in finished
        if keep == "none" or not (each.failed or each.gradient_error or (keep == "best" and each is best))
    }
    numbered = ((path, _NAME.fullmatch(path.name)) for path in workspace.iterdir())
    return [path for path, name in numbered if name and int(name[1]) in done and int(name[1]) not in in_use]


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)  # it may be a copy that is read-only
    path.write_text(text, encoding="utf-8")
