"""Builds a study from the tables of a study file."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import Field, PositiveFloat, StrictBool, StrictInt

from ..backend import Backend, SerialBackend, backend_class, plugin
from ..errors import InputError, NoRoomError, suggestion
from ..problem import Problem
from ..simulation.base import Simulation
from ..simulation.function import FileSimulation, NamedFunction
from ..study import Study
from .section import Section, Settings

_KINDS = ("python", "solver")


class _Common(Settings):
    timeout: PositiveFloat | None = None


class _Python(_Common):
    python: str
    gradient: StrictBool | str | None = None


class _Objective(Settings):
    minimize: str | None = None
    maximize: str | None = None
    least_squares: str | None = None


class _Search(Settings):
    method: str = "auto"
    budget: StrictInt | float = 200
    seed: StrictInt | None = None
    max_initial_failures: StrictInt = 10
    options: dict[str, Any] = Field(default_factory=dict)


class _Cluster(Settings):
    backend: str | None = None
    workers: StrictInt | None = None


def build_study(sections: Mapping[str, Section], folder: Path | None = None) -> Study:
    """`folder` is the store; by default it lies beside the file."""
    objective, search = sections["objective"].parse(_Objective), sections["search"].parse(_Search)
    simulation, timeout = _simulation(sections["simulation"])
    with located(sections["simulation"].file):
        problem = Problem(
            simulation,
            sections["variables"].values,
            constraints=sections["constraints"].values,
            linear_constraints=sections["linear_constraints"].values,
            **dict(objective),
        )
    backend = _backend(sections["cluster"])
    with _within(sections["search"]):
        return Study(
            problem,
            workers=backend,
            store=folder or _default_folder(sections),
            timeout=timeout,
            **dict(search),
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
        raise replace(section, name="linear_constraints").error(str(error)) from None
    except InputError as error:
        raise section.error(str(error)) from None


def _simulation(section: Section) -> tuple[Simulation, float | None]:
    kinds = [kind for kind in _KINDS if kind in section.values]
    if len(kinds) != 1:
        near = [key for key in section.values if not kinds and get_close_matches(key, _KINDS)]
        if near:
            raise section.error(f'has no key "{near[0]}". {suggestion(near[0], _KINDS, "It needs one of")}')
        raise section.error(f"needs exactly one of the keys {', '.join(_KINDS)}.")
    if kinds == ["python"]:
        settings = section.parse(_Python)
        gradient = _function(section, "gradient") if isinstance(settings.gradient, str) else settings.gradient
        return FileSimulation(_function(section, "python"), gradient), settings.timeout
    common = {key: value for key, value in section.values.items() if key in _Common.model_fields}
    own = {key: value for key, value in section.values.items() if key not in (*common, "solver")}
    timeout = replace(section, values=common).parse(_Common).timeout
    with _within(section):
        from_section = plugin("solvers", str(section.values["solver"]).lower(), "solver")
    return from_section(replace(section, values=own)), timeout


def _function(section: Section, key: str) -> NamedFunction:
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


def _backend(section: Section) -> Backend:
    settings = section.parse(_Cluster)
    name = (settings.backend or ("serial" if settings.workers is None else "dask")).lower()
    if "workers" in section.overridden and "backend" not in section.overridden and name == "serial":
        name = "dask"
    if name == "serial":
        return SerialBackend(isolate=True)
    with _within(section):
        return backend_class(name)(settings.workers)


def _default_folder(sections: Mapping[str, Section]) -> Path:
    """Each variant of the problem made with --set gets its own folder, so that one never blocks another."""
    file = sections["simulation"].file
    changes = {
        f"{name}.{key}": section.values[key]
        for name, section in sections.items()
        for key in section.overridden
        if name not in ("search", "cluster") and key in section.values and key not in _Common.model_fields
    }
    digest = hashlib.sha256(json.dumps(changes, sort_keys=True, default=str).encode()).hexdigest()[:8]
    return file.with_name(f"{file.stem}-{digest}.results" if changes else f"{file.stem}.results")
