"""The one airfoil simulation: a shape, and a flow model for each flight condition. It does not load JAX."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from globalopt.plugin import Design, Gradients, InputError, Solution, Vector

from ..geometry.pressure import write_pressure
from ..model.base import ModelSimulation
from .design import AirfoilDesign

if TYPE_CHECKING:
    from .model import AirfoilModel

_MEASURES = ("area", "thickness")


class AirfoilSimulation(ModelSimulation):
    """Each of the models' `outputs` is a response: their mean under `weights`, and with several each one's own."""

    _solver: str  # its name in study files
    _per_process: tuple[str, ...] = ("_models",)

    def __init__(
        self, airfoil: AirfoilDesign, outputs: Sequence[str], weights: Sequence[float] = (1,)
    ) -> None:
        self._airfoil, self.variables = airfoil, airfoil.variables
        self.runs_in_solver = len(weights) == 1
        self._suffixes = [""] if self.runs_in_solver else [f"_{index + 1}" for index in range(len(weights))]
        alone = np.eye(len(weights))
        # Each response as an output of the models, and its weight at each condition.
        self._sums = {name: (name, np.divide(weights, np.sum(weights))) for name in outputs}
        for suffix, row in zip(self._suffixes, alone, strict=True):
            self._sums |= {name + suffix: (name, row) for name in outputs}
        self._sums |= {name: (name, alone[0]) for name in _MEASURES}
        self.responses = tuple(self._sums)

    @abstractmethod
    def _build_models(self) -> Sequence["AirfoilModel"]: ...

    @cached_property
    def _models(self) -> Sequence["AirfoilModel"]:
        return self._build_models()

    @property
    def model(self) -> "AirfoilModel":
        if not self.runs_in_solver:
            raise InputError("several flight conditions are not one state model. Give one condition.")
        return self._models[0]

    def vector(self, design: Design) -> Vector:
        return self._vectors(design)[0]

    def evaluate(self, design: Design) -> Solution:
        vectors = self._vectors(design)
        return self._combined(vectors, [self._solve(*each) for each in enumerate(vectors)])

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        from ..model.adjoint import Linearization, Selection

        Selection(dict.fromkeys(self._sums, 0.0), responses)  # refuses an unknown name
        vectors, shapes = self._vectors(design), len(self._airfoil.variables)
        states = [self._solve(*each) for each in enumerate(vectors)] if state is None else state
        sums = [self._sums[name] for name in responses]
        own = len(vectors[0]) - shapes  # entries that each condition has to itself
        rows = np.zeros((len(responses), shapes + own * len(vectors)))
        for index, flow in enumerate(np.reshape(states, (len(vectors), -1))):
            # Another worker may have solved this flow, and a refiner's next design will be near it.
            self._remember(index, vectors[index], flow)
            needed = list(dict.fromkeys(output for output, weights in sums if weights[index]))
            gradients = Linearization(self._models[index], flow, vectors[index], needed).adjoint()
            columns = np.r_[:shapes, shapes + own * index + np.arange(own)]
            for row, (output, weights) in zip(rows, sums, strict=True):
                if weights[index]:
                    row[columns] += weights[index] * gradients[needed.index(output)]
        return self._named(dict(zip(responses, rows, strict=True)))

    def _external_inputs(self) -> tuple[()]:
        return ()

    def identity(self) -> Mapping[str, Any]:
        return {"solver": self._solver, **self._airfoil.identity()}

    def write_outputs(self, best: Design, baseline: Design | None, folder: Path) -> Sequence[Path]:
        from ..model.state import parameters_of

        paths = [self._airfoil.write(best, folder / "best.dat")]
        for index, vector in enumerate(self._vectors(best)):
            paths += self._write_field(index, best, baseline, folder)
            model, path = self._models[index], folder / f"best_pressure{self._suffixes[index]}.csv"
            pressure = model.wall_pressure(self._solve(index, vector), parameters_of(model, vector))
            paths.append(write_pressure(path, *pressure))
        return paths

    def _write_field(self, index: int, best: Design, baseline: Design | None, folder: Path) -> list[Path]:
        return []

    def _vectors(self, design: Design) -> list[Vector]:
        """Each condition's design for its model."""
        return [self._airfoil.vector(design)]

    def _solve(self, index: int, vector: Vector) -> Vector:
        """From a cold start, so that a design always gives the same answer."""
        from ..model.state import solve_state

        return solve_state(self._models[index], vector)

    def _remember(self, index: int, vector: Vector, state: Vector) -> None:
        """For a solver that starts from earlier flows."""

    def _packed(self, states: list[Vector]) -> Any:
        """The `state` of a solution."""
        return states[0]

    def _solution(self, vector: Vector, state: Vector) -> Solution:
        self._remember(0, vector, state)
        return self._combined([vector], [state])

    def _combined(self, vectors: list[Vector], states: list[Vector]) -> Solution:
        from ..model.state import outputs_of, parameters_of

        outputs, pictures = [], []
        for model, vector, state, suffix in zip(self._models, vectors, states, self._suffixes, strict=True):
            parameters = parameters_of(model, vector)
            outputs.append(outputs_of(model, state, parameters))
            pictures += model.pictures(state, parameters, suffix.replace("_", ", condition "))
        responses = {
            name: float(weights @ [float(each[output]) for each in outputs])
            for name, (output, weights) in self._sums.items()
        }
        return Solution(responses, state=self._packed(states), pictures=pictures)
