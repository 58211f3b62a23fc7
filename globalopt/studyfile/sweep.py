"""[sweep]: one study for each combination of some settings."""

import hashlib
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from ..tables.section import Section
from .document import TABLES, canonical_keys, read_sections

MAX_CASES = 1000
INDEX = "sweep.json"
_SWEPT_TABLES = [name for name in TABLES if name not in ("sweep", "submit")]
_PLAIN = re.compile(r"[\w.=+-]{1,80}", re.A)


@dataclass(frozen=True)
class Case:
    name: str  # of its folder; empty in a file with no sweep
    settings: Mapping[str, Any]
    sections: Mapping[str, Section]


def read_cases(file: Path, overrides: Sequence[str] = ()) -> list[Case]:
    """A setting that is overridden is no longer swept."""
    base = read_sections(file, overrides)
    pinned = {_canonical(override.partition("=")[0]) for override in overrides}
    axes = {key: values for key, values in _axes(base["sweep"], base["sweep"].values) if key not in pinned}
    if (count := math.prod(map(len, axes.values()))) > MAX_CASES:
        raise base["sweep"].error(f"has {count} combinations, and the limit is {MAX_CASES}.")
    if not axes:
        return [Case("", {}, base)]
    cases = []
    for values in product(*axes.values()):
        settings = dict(zip(axes, values, strict=True))
        changes = [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()]
        try:
            changed = read_sections(file, [*overrides, *changes])
        except InputError as error:
            raise base["sweep"].error(str(error).removeprefix("--set ")) from None
        # They stand in the file, so a path among them is relative to it.
        sections = {name: replace(each, overridden=base[name].overridden) for name, each in changed.items()}
        cases.append(Case(_name(settings), settings, sections))
    return cases


def select(cases: Sequence[Case], name: str | None) -> Sequence[Case]:
    chosen = [case for case in cases if name in (None, case.name)]
    if not chosen:
        known = suggestion(str(name), [case.name for case in cases if case.name])
        raise InputError(f"--case {name}: the sweep has no such case. {known}")
    return chosen


def write_index(folder: Path, cases: Sequence[Case]) -> None:
    """For `status`, which has only the folder."""
    draft = folder / f".{INDEX}.{os.urandom(4).hex()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps({case.name: case.settings for case in cases}, indent=2))
        draft.replace(folder / INDEX)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the results folder: {error.strerror}.") from None


def _canonical(key: str) -> str:
    table, *rest = [part.strip() for part in key.split(".")]
    return ".".join([table.lower(), *canonical_keys(table.lower(), rest)])


def _axes(section: Section, table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    for name, values in table.items():
        key = _canonical(f"{prefix}{name}")
        if isinstance(values, dict):
            yield from _axes(section, values, f"{prefix}{name}.")
            continue
        if "." not in key or "=" in key or key.partition(".")[0] not in _SWEPT_TABLES:
            raise section.error(
                f'"{key}" must be a table and its key, such as simulation.mach or search.seed.'
            )
        if not (isinstance(values, list) and values and all(map(_is_plain, values))):
            raise section.error(f"{key} needs a list of numbers, texts or lists, such as [0.7, 0.75].")
        if len(set(map(repr, values))) < len(values):
            raise section.error(f"{key} lists a value twice.")
        yield key, values


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))


def labels(keys: Sequence[str]) -> list[str]:
    """Without their tables, where that leaves them apart."""
    short = [key.partition(".")[2] for key in keys]
    counts = Counter(short)
    return [label if counts[label] == 1 else key for key, label in zip(keys, short, strict=True)]


def _name(settings: Mapping[str, Any]) -> str:
    """It depends on the case alone, so that a sweep can grow and keep its results."""
    pairs = zip(labels(list(settings)), settings.values(), strict=True)
    text = "_".join(f"{label}={value}" for label, value in pairs)
    if _PLAIN.fullmatch(text):
        return text
    digest = hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9.=+_-]+', '-', text)[:70]}-{digest}"
