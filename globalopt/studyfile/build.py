"""Builds a study from the tables of a study file."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

from pydantic import Field, PositiveFloat, StrictBool, StrictFloat, StrictInt

from ..errors import InputError, NoRoomError, suggestion
from ..run.backend import Backend, SerialBackend, backend_class, plugin
from ..run.study import MAX_RETRIES, Study, patience_seconds
from ..simulation.base import Simulation
from ..simulation.command.simulation import Command
from ..simulation.function import FileSimulation, NamedFunction
from ..simulation.problem import Problem
from ..tables.section import Section, Settings

_KINDS = ("python", "solver", "command")


class _Common(Settings):
    timeout: PositiveFloat | None = None
    cores: StrictInt | None = Field(default=None, ge=1, le=100_000)
    noisy: StrictBool | None = None
    retries: StrictInt = Field(default=0, ge=0, le=MAX_RETRIES)
    outage_patience: Any = None


class _Python(_Common):
    python: str
    gradient: StrictBool | str | None = None


class _Objective(Settings):
    minimize: str | list[str] | None = None
    maximize: str | list[str] | None = None
    least_squares: str | None = None


class _Search(Settings):
    method: str = "auto"
    budget: StrictInt | float = 200
    seed: StrictInt | None = None
    max_initial_failures: StrictInt = 10
    target: StrictInt | StrictFloat | None = None
    patience: StrictInt | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    earlier: list[str] | str = Field(default_factory=list)


class _Cluster(Settings):
    backend: str | None = None
    workers: StrictInt | None = None


def build_study(sections: Mapping[str, Section], folder: Path | None = None) -> Study:
    """`folder` is the store; by default it lies beside the file."""
    objective, search = sections["objective"].parse(_Objective), sections["search"].parse(_Search)
    simulation, common = _simulation(sections["simulation"])
    with located(sections["simulation"].file):
        problem = Problem(
            simulation,
            sections["variables"].values,
            constraints=sections["constraints"].values,
            linear_constraints=sections["linear_constraints"].values,
            known_constraints=sections["known_constraints"].values,
            cores=common.cores,
            noisy=common.noisy,
            **dict(objective),
        )
    with _within(sections["simulation"]):
        patience = patience_seconds(common.outage_patience)
    folder = folder or default_folder(sections)
    backend = _backend(sections["cluster"], folder)
    earlier = [search.earlier] if isinstance(search.earlier, str) else search.earlier
    with _within(sections["search"]):
        return Study(
            problem,
            workers=backend,
            store=folder,
            timeout=common.timeout,
            retries=common.retries,
            outage_patience=patience,
            earlier=[sections["search"].path("earlier", each) for each in earlier],
            **search.model_dump(exclude={"earlier"}),
        )


@contextmanager
def located(file: Path) -> Iterator[None]:
    """Adds the file's name to errors that name only one of its tables."""
    try:
        yield
    except InputError as error:
        if str(error).startswith("["):
            raise InputError(f"{file}: {error}") from None
        raise


@contextmanager
def _within(section: Section) -> Iterator[None]:
    try:
        yield
    except NoRoomError as error:
        raise replace(section, name=error.table).error(str(error)) from None
    except InputError as error:
        raise section.error(str(error)) from None


def _simulation(section: Section) -> tuple[Simulation, _Common]:
    kinds = [kind for kind in _KINDS if kind in section.values]
    if len(kinds) != 1:
        near = [key for key in section.values if not kinds and get_close_matches(key, _KINDS)]
        if near:
            raise section.error(f'has no key "{near[0]}". {suggestion(near[0], _KINDS, "It needs one of")}')
        raise section.error(f"needs exactly one of the keys {', '.join(_KINDS)}.")
    if kinds == ["python"]:
        settings = section.parse(_Python)
        gradient = (
            named_function(section, "gradient") if isinstance(settings.gradient, str) else settings.gradient
        )
        return FileSimulation(named_function(section, "python"), gradient), settings
    shared = {key: value for key, value in section.values.items() if key in _Common.model_fields}
    own = {key: value for key, value in section.values.items() if key not in (*shared, "solver")}
    common = replace(section, values=shared).parse(_Common)
    rest = replace(section, values=own, other_keys=(*kinds, *_Common.model_fields))
    if kinds == ["command"]:
        return Command._from_section(rest), common
    with _within(section):
        from_section = plugin("solvers", str(section.values["solver"]).lower(), "solver")
    return from_section(rest), common


def named_function(section: Section, key: str) -> NamedFunction:
    """The function or class that `key` names, as "model.py:simulate"."""
    source, _, name = section.values[key].rpartition(":")
    if not (source and name.isidentifier()):
        raise section.error(
            f'{key} = "{section.values[key]}" must name a file and a function: "model.py:simulate".'
        )
    if source.lower().endswith(".py"):
        path = section.path(key, source)
        function = NamedFunction(path, name, path.parent)
    else:
        function = NamedFunction(source, name, section.path(key, "."))
    with _within(section):
        function.digest()  # loads it, so that a fault shows before anything starts
    return function


def backend_name(section: Section) -> str:
    given = section.values
    name = str(
        given.get("backend") or ("dask" if given.keys() & {"workers", "address"} else "serial")
    ).lower()
    asked_for_workers = "workers" in section.overridden and "backend" not in section.overridden
    return "dask" if name == "serial" and asked_for_workers else name


def _backend(section: Section, folder: Path) -> Backend:
    name = backend_name(section)
    spread = name == "dask" and section.values.keys() & {"nodes", "address"}
    if "backend" in section.overridden and name in ("serial", "dask", "mpi") and not spread:
        # A study that is meant for a queue can be tried on this machine.
        kept = {"workers", *section.overridden}
        section = replace(section, values={key: each for key, each in section.values.items() if key in kept})
    if name == "serial":
        section.parse(_Cluster)
        return SerialBackend(isolate=True)
    with _within(section):
        kind = backend_class(name)
    own = {key: value for key, value in section.values.items() if key != "backend"}
    # A backend that takes more settings than its size reads them itself.
    rest = replace(section, values=own, other_keys=("backend",))
    if (read := getattr(kind, "from_section", None)) and (backend := read(rest, folder)):
        return cast(Backend, backend)
    settings = section.parse(_Cluster)
    with _within(section):
        return kind(settings.workers)


def default_folder(sections: Mapping[str, Section]) -> Path:
    """Each variant of the problem made with --set gets its own folder, so that one never blocks another."""
    file = sections["simulation"].file
    changes = {
        f"{name}.{key}": section.values[key]
        for name, section in sections.items()
        for key in section.overridden
        if name not in ("search", "cluster", "submit", "sweep")
        and key in section.values
        and key not in _Common.model_fields
    }
    digest = hashlib.sha256(json.dumps(changes, sort_keys=True, default=str).encode()).hexdigest()[:8]
    return file.with_name(f"{file.stem}-{digest}.results" if changes else f"{file.stem}.results")
