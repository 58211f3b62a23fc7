"""Any state model as a simulation. JAX is loaded when the model is built, not before."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
from pydantic import ConfigDict

from globalopt.plugin import (
    Design,
    Formulation,
    Gradients,
    InputError,
    NamedFunction,
    Section,
    Settings,
    SimulationError,
    Solution,
    Variable,
    Vector,
    code_digest,
    named_function,
    suggestion,
)

from .base import ModelSimulation

if TYPE_CHECKING:
    from .state import StateModel

__all__ = ["StateSimulation", "from_section"]

Sensitivities: TypeAlias = Literal["auto", "adjoint", "direct", "differences", "frozen"]

_STEP = 1e-5  # of a finite difference, as a share of the range that matters


class StateSimulation(ModelSimulation):
    """Solves a `StateModel` for each design, and differentiates it.

    Parameters
    ----------
    model : StateModel, or a function of no arguments that builds one in each process
    variables : sequence of Variable, optional
        The entries of the model's design: by default its own, or else the problem's.
    sensitivities : {"auto", "adjoint", "direct", "differences", "frozen"}
        With "auto", gradients come from the adjoint unless there are more responses than variables.
        "frozen" leaves out the state's change, so its gradients are not exact.

    Examples
    --------
    >>> from globalopt.solvers import StateModel
    >>> class Cubic(StateModel):
    ...     size = 1
    ...     def residual(self, state, design):
    ...         return state**3 + state - design
    ...     def outputs(self, state, design):
    ...         return {"root": state[0]}
    >>> cubic = StateSimulation(Cubic(), [Variable("load", 0, 30)])
    >>> round(cubic.differentiate({"load": 2}, ["root"], None)["root"]["load"], 9)
    0.25
    """

    strict_identity = False

    def __init__(
        self,
        model: "StateModel | Callable[[], StateModel]",
        variables: Sequence[Variable] | None = None,
        *,
        sensitivities: Sensitivities = "auto",
    ) -> None:
        if sensitivities not in (known := get_args(Sensitivities)):
            raise InputError(
                f"sensitivities cannot be {sensitivities!r}. {suggestion(str(sensitivities), known)}"
            )
        self._source, self._sensitivities = model, sensitivities
        self.variables = _numeric(self.model.variables if variables is None else variables)

    @cached_property
    def model(self) -> "StateModel":
        from .state import StateModel

        model = self._source() if callable(self._source) else self._source
        if not isinstance(model, StateModel):
            raise InputError(f"the model must be a globalopt.solvers.StateModel, not {repr(model)[:80]}.")
        return model

    def bound_to(self, formulation: Formulation) -> "StateSimulation":
        bound = copy(self)
        bound.variables = _numeric(formulation.variables)
        return bound

    def vector(self, design: Design) -> Vector:
        if not self.variables:
            raise InputError(
                "the model declares no variables. Give them to StateSimulation, or to a Problem."
            )
        values = {each.name: each.start for each in self.variables}
        for name in design.keys() - values.keys():
            raise InputError(f'the design names "{name}", which is no variable. {suggestion(name, values)}')
        values |= design
        if missing := [name for name, value in values.items() if value is None]:
            raise InputError(f'the design has no value for "{missing[0]}".')
        return np.array(list(values.values()), float)

    def evaluate(self, design: Design) -> Solution:
        from .state import solve_state

        vector = self.vector(design)
        return self._solution(vector, solve_state(self.model, vector))

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        from .adjoint import Linearization

        vector = self.vector(design)
        state = self.evaluate(design).state if state is None else state
        linear = Linearization(self.model, state, vector, responses)
        if self._sensitivities == "differences":
            rows = linear.differences(self._steps(vector))
        else:
            rows = getattr(linear, "gradients" if self._sensitivities == "auto" else self._sensitivities)()
        return self._named(linear.selection.split(rows))

    def identity(self) -> Mapping[str, Any]:
        from .identity import coupling_identity

        common = {"variables": [each.name for each in self.variables], **coupling_identity(self.model)}
        if isinstance(self._source, _FromFile):
            return common | self._source.identity
        kind = type(self.model)
        code = [code_digest(method) for method in (kind.parameters, kind.residual, kind.outputs)]
        return common | {"model": kind.__qualname__, "code": code}

    def write_outputs(self, best: Design, baseline: Design | None, folder: Path) -> Sequence[Path]:
        write = getattr(self.model, "_write_design", None)
        return write(self.vector(best), folder) if write else ()

    def _solution(self, vector: Vector, state: Vector) -> Solution:
        from .state import outputs_of, parameters_of

        parameters = parameters_of(self.model, vector)
        outputs = outputs_of(self.model, state, parameters)
        if not isinstance(outputs, Mapping):
            raise SimulationError('The model\'s outputs must be a dictionary, such as {"cost": state[0]}.')
        responses = {name: np.asarray(value, float)[()] for name, value in outputs.items()}
        return Solution(responses, state=state, pictures=self.model.pictures(state, parameters))

    def _steps(self, vector: Vector) -> Vector:
        """Towards the middle of each range, since a design may lie on a bound."""
        return np.array(
            [
                _STEP * each.scale * each.slope(value) * (1 if each.encode(value) < 0.5 else -1)
                for each, value in zip(self.variables, vector.tolist(), strict=True)
            ]
        )


def _numeric(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    for variable in variables:
        if not isinstance(variable, Variable):
            raise InputError(
                f"a state model's variables must be a list of globalopt.Variable, not {variables!r}."
            )
        if any(isinstance(choice, str) for choice in variable.choices):
            raise InputError(
                f'[variables] "{variable.name}" has text as a choice, but a state model takes numbers.'
            )
    return tuple(variables)


class _FromFile:
    """Builds the model that a study file names."""

    def __init__(
        self, function: NamedFunction, keywords: Mapping[str, Any], files: Mapping[str, Path]
    ) -> None:
        self._function, self._keywords, self._files = function, keywords, files
        self._digests = self._read_digests()
        self.identity = {
            "model": function.name,
            "code": function.digest(),
            "settings": {**keywords, **self._digests},
        }

    def __call__(self) -> Any:
        for key, digest in self._read_digests().items():
            if digest != self._digests[key]:  # a worker builds the model later than the coordinator
                raise InputError(f"{self._files[key]}: has changed since the run started.")
        return self._function.loaded(**{**self._keywords, **self._files})

    def _read_digests(self) -> dict[str, str]:
        digests = {}
        for key, path in self._files.items():
            try:
                with path.open("rb") as file:
                    digests[key] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
            except OSError as error:
                raise InputError(f"{key} names {path}, which cannot be read: {error.strerror}.") from None
        return digests


def _files(section: Section, keys: Sequence[str]) -> dict[str, Path]:
    """Where those of `keys` lead that name a file. A bare word that no file is called, such as "naca0012", does not."""
    given = {key: text for key in keys if isinstance(text := section.values.get(key), str)}
    return {
        key: section.path(key).absolute()
        for key, text in given.items()
        if Path(text).stem != text or section.path(key).is_file()
    }


class _ModelSettings(Settings):
    model_config = ConfigDict(extra="allow")

    model: str
    sensitivities: Sensitivities = "auto"


def from_section(section: Section) -> StateSimulation:
    settings = section.parse(_ModelSettings)
    function, keywords = named_function(section, "model"), settings.model_extra or {}
    try:
        signature(function.loaded).bind(**keywords)
    except TypeError as error:
        known = ", ".join(
            ["model", "sensitivities", *signature(function.loaded).parameters, *section.other_keys]
        )
        raise section.error(f"does not suit {function.name}: {error}. Its keys are: {known}.") from None
    try:
        source = _FromFile(function, keywords, _files(section, getattr(function.loaded, "file_keys", ())))
        simulation = StateSimulation(source, sensitivities=settings.sensitivities)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{error!r}."
        raise section.error(f'model = "{settings.model}" cannot be built: {cause}') from error
    simulation.strict_identity = True
    return simulation
