"""Builds a study from the tables of a study file."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from pydantic import Field, StrictFloat, StrictInt

from ..errors import InputError
from ..run.backend import Backend, SerialBackend, backend_class
from ..run.study import Study
from ..simulation.problem import Problem
from ..tables.durations import duration
from ..tables.section import Section, Settings
from .simulations import Common, read_simulation, read_stand_ins, within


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
    source, common = read_simulation(sections["simulation"])
    with located(sections["simulation"].file):
        problem = Problem(
            source,  # type: ignore[arg-type]
            sections["variables"].values,
            constraints=sections["constraints"].values,
            linear_constraints=sections["linear_constraints"].values,
            known_constraints=sections["known_constraints"].values,
            cores=common.cores,
            noisy=common.noisy,
            conditions=sections["conditions"].values,
            uncertain=sections["uncertain"].values,
            derived=sections["derived"].values,
            fidelities=read_stand_ins(sections["fidelities"], sections["simulation"]),
            **dict(objective),
        )
    with within(sections["simulation"]):
        timeout = duration("timeout", common.timeout)
        patience = duration("outage_patience", common.outage_patience, may_be_zero=True)
    folder = folder or default_folder(sections)
    backend = _backend(sections["cluster"], folder)
    earlier = [search.earlier] if isinstance(search.earlier, str) else search.earlier
    with within(sections["search"]):
        return Study(
            problem,
            workers=backend,
            store=folder,
            timeout=timeout,
            licences=common.licences or common.licenses,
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
    with within(section):
        kind = backend_class(name)
    own = {key: value for key, value in section.values.items() if key != "backend"}
    # A backend that takes more settings than its size reads them itself.
    rest = replace(section, values=own, other_keys=("backend",))
    if (read := getattr(kind, "from_section", None)) and (backend := read(rest, folder)):
        return cast(Backend, backend)
    settings = section.parse(_Cluster)
    with within(section):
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
        and key not in Common.model_fields
    }
    digest = hashlib.sha256(json.dumps(changes, sort_keys=True, default=str).encode()).hexdigest()[:8]
    return file.with_name(f"{file.stem}-{digest}.results" if changes else f"{file.stem}.results")
