"""The one airfoil simulation: a shape, and a flow model for each flight condition. It does not load JAX."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from globalopt.plugin import Design, Gradients, InputError, Integers, Solution, Vector

from ..geometry.pressure import write_pressure
from ..model.base import ModelSimulation
from .design import AirfoilDesign

if TYPE_CHECKING:
    from ..model.stacked import StackedModel
    from ..model.state import StateModel
    from .model import AirfoilModel

_MEASURES = ("area", "thickness")
MAX_STACKED = 10  # conditions in one state model: each is compiled, and all their factors are held at once


class AirfoilSimulation(ModelSimulation):
    """Each of the models' `outputs` is a response: their mean under `weights`, and with several each one's own."""

    _solver: str  # its name in study files
    _per_process: tuple[str, ...] = ("_models", "_systems")

    def __init__(
        self, airfoil: AirfoilDesign, outputs: Sequence[str], weights: Sequence[float] = (1,)
    ) -> None:
        self._airfoil, self.variables = airfoil, airfoil.variables
        self.runs_in_solver = len(weights) <= MAX_STACKED
        self._suffixes = [""] if len(weights) == 1 else [f"_{index + 1}" for index in range(len(weights))]
        alone = np.eye(len(weights))
        # Each response as an output of the models, and its weight at each condition.
        self._sums = {name: (name, np.divide(weights, np.sum(weights))) for name in outputs}
        for suffix, row in zip(self._suffixes, alone, strict=True):
            self._sums |= {name + suffix: (name, row) for name in outputs}
        self._sums |= {name: (name, alone[0]) for name in _MEASURES}
        self.responses = tuple(self._sums)
        self._own_columns: dict[int, int] = {}  # by condition: the variable that ends its design, if one does

    @abstractmethod
    def _build_models(self) -> Sequence["AirfoilModel"]: ...

    @cached_property
    def _models(self) -> Sequence["AirfoilModel"]:
        return self._build_models()

    @cached_property
    def _systems(self) -> Sequence["StateModel"]:
        """What is solved and differentiated at each condition: its model, or one that is built on it."""
        return self._models

    @property
    def model(self) -> "StateModel":
        if len(self._suffixes) > MAX_STACKED:
            raise InputError(f"Hessians and one-shot methods take at most {MAX_STACKED} flight conditions.")
        return self._systems[0] if len(self._suffixes) == 1 else self._stacked()

    def _stacked(self) -> "StackedModel":
        from ..model.stacked import StackedModel

        return StackedModel(self._systems, self._sizes(), self._columns(), self._sums)

    def _sizes(self) -> list[int]:
        """Of each condition's state. A system that is built on a model adds the angle."""
        nodes = len(self._airfoil.mesh.points)
        models: Sequence[Any] = self._models
        return [
            (model.size if hasattr(model, "size") else nodes * model.equations.unknowns)
            + (system is not model)
            for model, system in zip(models, self._systems, strict=True)
        ]

    def _columns(self) -> list[Integers]:
        """Where each condition's design is in `vector`. An angle or a lift that is fixed follows the variables."""
        shapes, fixed = len(self._airfoil.variables), count(len(self.variables))
        return [
            np.array(
                [*range(shapes), *(self._own_columns.get(index) or next(fixed) for _ in vector[shapes:])]
            )
            for index, vector in enumerate(self._vectors({}))
        ]

    def vector(self, design: Design) -> Vector:
        columns = np.concatenate(self._columns())
        vector = np.zeros(columns.max() + 1)
        vector[columns] = np.concatenate(self._vectors(design))
        return vector

    def evaluate(self, design: Design) -> Solution:
        vectors = self._vectors(design)
        return self._combined(vectors, [self._solve(*each) for each in enumerate(vectors)])

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        from ..model.adjoint import Linearization, Selection

        Selection(dict.fromkeys(self._sums, 0.0), responses)  # refuses an unknown name
        vectors, shapes = self._vectors(design), len(self._airfoil.variables)
        states = [self._solve(*each) for each in enumerate(vectors)] if state is None else state
        sums = [self._sums[name] for name in responses]
        rows = np.zeros((len(responses), len(self.variables)))
        for index, flow in enumerate(map(np.ravel, states if len(vectors) > 1 else [states])):
            # Another worker may have solved this flow, and a refiner's next design will be near it.
            self._remember(index, vectors[index], flow)
            needed = list(dict.fromkeys(output for output, weights in sums if weights[index]))
            gradients = Linearization(self._systems[index], flow, vectors[index], needed).adjoint()
            columns = [*range(shapes), *([self._own_columns[index]] if index in self._own_columns else [])]
            for row, (output, weights) in zip(rows, sums, strict=True):
                if weights[index]:
                    row[columns] += weights[index] * gradients[needed.index(output), : len(columns)]
        return self._named(dict(zip(responses, rows, strict=True)))

    def _external_inputs(self) -> tuple[()]:
        return ()

    def identity(self) -> Mapping[str, Any]:
        return {"solver": self._solver, **self._airfoil.identity()}

    def write_outputs(self, best: Design, baseline: Design | None, folder: Path) -> Sequence[Path]:
        paths, meshed = [self._airfoil.write(best, folder / "best.dat")], self._meshed_for(best)
        for index, vector in enumerate(self._vectors(best)):
            paths += self._write_field(index, best, baseline, folder)
            model, path = meshed._models[index], folder / f"best_pressure{self._suffixes[index]}.csv"
            pressure = model.wall_pressure(*meshed._flow(index, vector, meshed._solve(index, vector)))
            paths.append(write_pressure(path, *pressure))
        return paths

    def _meshed_for(self, design: Design) -> "AirfoilSimulation":
        """The simulation on the mesh that this design is solved on."""
        return self

    def _write_field(self, index: int, best: Design, baseline: Design | None, folder: Path) -> list[Path]:
        return []

    def _vectors(self, design: Design) -> list[Vector]:
        """Each condition's design for its model."""
        return [self._airfoil.vector(design)] * len(self._suffixes)

    def _solve(self, index: int, vector: Vector) -> Vector:
        """From a cold start, so that a design always gives the same answer."""
        from ..model.state import solve_state

        return solve_state(self._systems[index], vector)

    def _flow(self, index: int, vector: Vector, state: Vector) -> tuple[Vector, Any]:
        """The state and the parameters of a condition's flow model, from the design and the state of its system."""
        from ..model.state import parameters_of

        return state, parameters_of(self._systems[index], vector)

    def _remember(self, index: int, vector: Vector, state: Vector) -> None:
        """For a solver that starts from earlier flows."""

    def _packed(self, states: list[Vector]) -> Any:
        """The `state` of a solution."""
        return states[0] if len(states) == 1 else states

    def _flat(self, state: Any) -> Vector:
        return np.ravel(state) if len(self._suffixes) == 1 else np.concatenate(list(map(np.ravel, state)))

    def _solution(self, vector: Vector, state: Vector) -> Solution:
        vectors = [vector[own] for own in self._columns()]
        states = [state] if len(vectors) == 1 else self._stacked().states(state)
        for index, solved in enumerate(zip(vectors, states, strict=True)):
            self._remember(index, *solved)
        return self._combined(vectors, states)

    def _combined(self, vectors: list[Vector], states: list[Vector]) -> Solution:
        from ..model.state import outputs_of, parameters_of

        outputs, pictures = [], []
        for index, (vector, state) in enumerate(zip(vectors, states, strict=True)):
            system, condition = self._systems[index], self._suffixes[index].replace("_", ", condition ")
            outputs.append(outputs_of(system, state, parameters_of(system, vector)))
            pictures += self._models[index].pictures(*self._flow(index, vector, state), condition)
        responses = {
            name: float(
                sum(weights[index] * float(outputs[index][output]) for index in np.flatnonzero(weights))
            )
            for name, (output, weights) in self._sums.items()
        }
        return Solution(responses, state=self._packed(states), pictures=pictures)
