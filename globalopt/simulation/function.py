"""Python functions as simulations."""

import ast
import hashlib
import inspect
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, SimulationError, suggestion
from ..problem.variable import Design
from ..tables.text import read_text
from .base import Gradients, Simulation, Solution
from .job import current_job


class FunctionSimulation(Simulation):
    """`gradient` is a second function, or True when `function` returns (responses, gradients)."""

    # A wrapper or a rewritten cell may well compute the same thing.
    strict_identity = False

    def __init__(
        self, function: Callable[..., Any], gradient: Callable[..., Any] | bool | None = None
    ) -> None:
        if not callable(function):
            raise InputError(
                f"the simulation must be a function or a globalopt.Simulation, not {function!r}."
            )
        if not (callable(gradient) or gradient is None or isinstance(gradient, bool)):
            raise InputError(f"gradient must be a function or True, not {gradient!r}.")
        self.function, self.gradient = function, gradient
        self.has_gradients = bool(gradient)

    def evaluate(self, design: Design) -> Solution:
        returned = self.function(dict(design))
        if isinstance(returned, Solution):
            return returned
        if self.gradient is not True:
            return Solution(returned)
        if isinstance(returned, Mapping) and (job := current_job.get()) and job.fidelity:
            return Solution(returned, {})  # a stand-in need not have the gradients that the true one has
        if not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise SimulationError("With gradient=True the function must return (responses, gradients).")
        return Solution(*returned)

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        if not callable(self.gradient):
            return super().differentiate(design, responses, state)
        gradients: Gradients = self.gradient(dict(design))
        return gradients

    def identity(self) -> Mapping[str, Any]:
        return {"code": code_digest(self.function)}


class FileSimulation(FunctionSimulation):
    """Functions named in a study file. An edit to the file's code, beyond comments and layout, is a change."""

    strict_identity = True

    def __init__(self, function: "NamedFunction", gradient: "NamedFunction | bool | None" = None) -> None:
        super().__init__(function, gradient)
        self._identity = {"function": function.name, "code": function.digest()}

    def identity(self) -> Mapping[str, Any]:
        return self._identity


class NamedFunction:
    """A function in a file or module. It travels by name, and each process loads it for itself."""

    def __init__(self, source: Path | str, name: str, folder: Path) -> None:
        self.source = source.absolute() if isinstance(source, Path) else source
        self.name, self.folder = name, folder.absolute()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "loaded"}

    def __call__(self, design: Design) -> Any:
        return self.loaded(design)

    @cached_property
    def loaded(self) -> Callable[..., Any]:
        if str(self.folder) not in sys.path:
            sys.path.insert(0, str(self.folder))  # for the model's own imports
        try:
            module = (
                _import_file(self.source) if isinstance(self.source, Path) else import_module(self.source)
            )
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self.source}{_line_of(error, self.source)}: cannot be loaded: {error!r}"
            ) from error
        function: Callable[..., Any] | None = getattr(module, self.name, None)
        if not callable(function):
            known = [name for name, value in vars(module).items() if inspect.isfunction(value)]
            raise InputError(
                f'{self.source} has no function "{self.name}". {suggestion(self.name, known, "It has")}'
            )
        return function

    def digest(self) -> str:
        function = self.loaded
        return source_digest(_source(self.source)) if isinstance(self.source, Path) else code_digest(function)


def _source(path: Path) -> str:
    return read_text(path, "Python file")


def _import_file(path: Path) -> ModuleType:
    """Under its own name where that is free, so that its functions pickle for the model's own subprocesses."""
    source = _source(path)
    name = path.stem
    if name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path):
        name = f"{name}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    if getattr(sys.modules.get(name), "__source__", None) == source:
        return sys.modules[name]
    spec = spec_from_file_location(name, path)
    module = module_from_spec(spec) if spec else ModuleType(name)
    sys.modules[name] = module
    exec(compile(source, path, "exec"), vars(module))
    vars(module)["__source__"] = source
    return module


def _line_of(error: BaseException, source: Path | str) -> str:
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(source)
    ]
    line = lines[-1] if lines else getattr(error, "lineno", None)
    return f", line {line}" if line else ""


def code_digest(function: Callable[..., Any]) -> str:
    """Of the function's names and constants: blind to much, but stores hold it, so it must stay as it is."""
    code = getattr(function, "__code__", None)
    if code is None:
        return str(getattr(function, "__name__", type(function).__qualname__))
    constants = [each for each in code.co_consts if isinstance(each, int | float)]
    return hashlib.sha256(repr((code.co_name, code.co_names, constants)).encode()).hexdigest()[:16]


def source_digest(source: str | bytes) -> str:
    """Blind to comments and layout."""
    with warnings.catch_warnings(action="ignore"):
        return hashlib.sha256(ast.unparse(ast.parse(source)).encode()).hexdigest()[:16]
