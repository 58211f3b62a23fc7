"""Builds the simulation of a study file, and its cheaper stand-ins."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from pydantic import Field, StrictBool, StrictInt

from ..errors import InputError, NoRoomError, suggestion
from ..run.backend import plugin
from ..run.limits import MAX_RETRIES
from ..simulation.base import Simulation
from ..simulation.command.simulation import Command
from ..simulation.function import FileSimulation, NamedFunction
from ..simulation.variants import Source
from ..tables.section import Section, Settings

_OF_A_STAND_IN = ("cost", "timeout", "cores")
_KINDS = ("python", "solver", "command")


class Common(Settings):
    timeout: Any = None
    cores: StrictInt | None = Field(default=None, ge=1, le=100_000)
    noisy: StrictBool | None = None
    retries: StrictInt = Field(default=0, ge=0, le=MAX_RETRIES)
    outage_patience: Any = None
    licences: StrictInt | None = Field(default=None, ge=1)
    licenses: StrictInt | None = Field(default=None, ge=1)


class _Python(Common):
    python: str
    gradient: StrictBool | str | None = None


@contextmanager
def within(section: Section) -> Iterator[None]:
    try:
        yield
    except NoRoomError as error:
        raise replace(section, name=error.table).error(str(error)) from None
    except InputError as error:
        raise section.error(str(error)) from None


def read_simulation(section: Section) -> tuple[Source, Common]:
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
        return Source.of(FileSimulation(named_function(section, "python"), gradient)), settings
    shared = {key: value for key, value in section.values.items() if key in Common.model_fields}
    own = {key: value for key, value in section.values.items() if key not in (*shared, "solver")}
    common = replace(section, values=shared).parse(Common)
    rest = replace(section, values=own, other_keys=(*section.other_keys, *kinds, *Common.model_fields))
    if kinds == ["command"]:
        return Source.of(Command._from_section(rest)), common
    with within(section):
        from_section = plugin("solvers", str(section.values["solver"]).lower(), "solver")

    def solver(changes: Mapping[str, Any]) -> Simulation:
        changes = {key.lower(): value for key, value in changes.items()}
        built: Simulation = from_section(
            replace(rest, values=own | changes, inherited=rest.inherited - changes.keys())
        )
        return built

    return Source(solver, takes_settings=True), common


def read_stand_ins(fidelities: Section, truth: Section) -> dict[str, Any]:
    """The tables for `Problem`. In each, the keys of the file's table replace those of [simulation]."""
    tables: dict[str, Any] = {}
    for name, given in fidelities.values.items():
        tables[name] = given
        if not isinstance(given, Mapping):
            continue
        section = replace(truth, name=f"fidelities.{name}", other_keys=_OF_A_STAND_IN)
        tables[name] = {key: given[key] for key in _OF_A_STAND_IN if key in given}
        changes = {key: value for key, value in given.items() if key not in _OF_A_STAND_IN}
        for key in changes.keys() & Common.model_fields.keys():
            raise section.error(f"cannot set {key}, which holds for the whole study. Put it in [simulation].")
        if "variables" in changes:
            raise section.error("cannot have variables of its own. A stand-in has the true simulation's.")
        if changes:
            tables[name]["simulation"] = read_simulation(_replaced(section, changes))[0]
    return tables


def _replaced(section: Section, changes: Mapping[str, Any]) -> Section:
    kept, inherited = dict(section.values), frozenset[str]()
    if kind := next((kind for kind in _KINDS if kind in changes), None):
        kept = {key: value for key, value in kept.items() if key not in _KINDS}
        same_kind = kind in section.values
        # The true simulation's own function or command would give the gradient of another model.
        if not (same_kind and isinstance(kept.get("gradient"), bool)):
            kept.pop("gradient", None)
            kept.pop("derivatives", None)
        if kind == "solver" or not same_kind:
            inherited = frozenset(kept.keys() - changes.keys())
    overridden = section.overridden - changes.keys()
    return replace(section, values=kept | dict(changes), overridden=overridden, inherited=inherited)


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
    with within(section):
        function.digest()  # loads it, so that a fault shows before anything starts
    return function
