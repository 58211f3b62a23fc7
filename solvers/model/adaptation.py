"""Meshes adapted to each design, and the estimated error of a response. It does not load JAX until it solves."""

import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from math import ceil, log2, nan
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from globalopt.plugin import (
    Design,
    Gradients,
    InputError,
    Integers,
    Matrix,
    SimulationError,
    Solution,
    Variable,
    Vector,
)

from ..mesh.interpolation import Halving, carried, interpolated
from ..mesh.refinement import CurvedMesh
from ..mesh.sizing import adapted
from ..mesh.triangulation import Mesh
from .base import ModelSimulation

if TYPE_CHECKING:
    from .error_estimate import SplitResidual
    from .state import StateModel

logger = logging.getLogger(__name__)

MAX_NODES = 40_000  # the estimate factorizes a mesh with four times as many

# A mesh is adapted to the nearest design on a grid with this many steps in each variable's range, and then moved.
# So it depends on the design alone, and close designs share it, which keeps differences between them smooth.
_GRID = 128

Meshed = TypeVar("Meshed", bound=ModelSimulation)


class System(NamedTuple):
    """The equations of one operating point."""

    model: "StateModel"
    vector: Vector  # its design
    weight: float = 1.0  # in the mean that is the response


class AnchoredMesh(NamedTuple):
    """What another worker needs to build the same simulation."""

    mesh: Mesh
    stations: Vector  # as a `CurvedMesh` has them
    anchor: Design  # the design whose shape it has


class _Known(NamedTuple):
    anchored: AnchoredMesh
    simulation: Any


class Adaptation(ABC, Generic[Meshed]):
    """Solves, finds where the error arises, and meshes again. `Meshed` is the simulation on one mesh.

    `weights` names the outputs whose errors decide the mesh. The first one's estimated error is a response.
    With `nodes` of zero the mesh stays as it is, and the error is only estimated.
    """

    weights: ClassVar[Mapping[str, float]]

    def __init__(self, variables: Sequence[Variable], nodes: int, first_nodes: int) -> None:
        if first_nodes > MAX_NODES:
            raise InputError(
                f"the mesh has {first_nodes:,} nodes, but an error is estimated on at most {MAX_NODES:,}. "
                "Use a coarser mesh."
            )
        if 0 < nodes <= first_nodes:
            raise InputError(
                f"adapt = {nodes} is the number of nodes to refine to, but the mesh has {first_nodes:,} already. "
                "Give more, or a coarser mesh."
            )
        self._variables, self._nodes, self._estimated = variables, nodes, next(iter(self.weights))
        self.response = f"{self._estimated}_error"
        self._known: deque[_Known] = deque(maxlen=2)

    @abstractmethod
    def unadapted(self, design: Design) -> Meshed:
        """The simulation on the first mesh."""

    @abstractmethod
    def first_mesh(self, design: Design) -> CurvedMesh:
        """That mesh in the shape of this design. Raises `SimulationError` if the shape is not valid."""

    @abstractmethod
    def on_mesh(self, anchored: AnchoredMesh, follows: bool = True) -> Meshed:
        """The simulation on another mesh. Unless that `follows` the design, it serves only its anchor."""

    @abstractmethod
    def points(self, simulation: Meshed, design: Design) -> Matrix:
        """The nodes of the simulation's mesh, moved to a design."""

    @abstractmethod
    def systems(self, simulation: Meshed, design: Design) -> list[System]: ...

    @abstractmethod
    def states(self, solution: Solution) -> list[Vector]:
        """That of each system."""

    def remember(self, simulation: Meshed, design: Design, states: list[Vector]) -> None:
        """For a simulation that starts from earlier states."""

    def held(self, mesh: Mesh) -> Integers:
        """The nodes at which the state is held at zero."""
        return np.empty(0, int)

    def meshed_for(self, design: Design) -> Meshed:
        simulation: Meshed = self._known_for(design).simulation
        return simulation

    def evaluate(self, design: Design) -> Solution:
        curve = self.first_mesh(design).curve  # a bad shape fails here, and for its own reason
        anchored, simulation = self._known_for(design)
        solution: Solution = simulation.evaluate(design)
        moved = CurvedMesh(
            anchored.mesh._replace(points=self.points(simulation, design)), anchored.stations, curve
        )
        try:
            splits = self._split(simulation, moved, design, self.states(solution))
            error = sum(share * split.error(self._estimated) for share, split in splits)
        except (SimulationError, MemoryError) as failure:  # the solution stands without it
            logger.warning("%s was not estimated: %s", self.response, str(failure) or "memory ran out.")
            error = nan
        responses = {**solution.responses, self.response: error}
        return replace(solution, responses=responses, state=(anchored, solution.state))

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        if self.response in responses:
            raise InputError(
                f'"{self.response}" has no gradient. Leave it out of the objective and the constraints.'
            )
        if state is None or not self._nodes:
            return self.meshed_for(design).differentiate(design, responses, state and state[1])
        # Another machine's rounding may have led it to another mesh, so the mesh comes with the state.
        anchored, solved = state
        same = [
            each.simulation
            for each in list(self._known)
            if np.array_equal(each.anchored.mesh.points, anchored.mesh.points)
        ]
        simulation: Meshed = same[0] if same else self.on_mesh(anchored)
        return simulation.differentiate(design, responses, solved)

    def _known_for(self, design: Design) -> _Known:
        if not self._nodes:
            first = self.first_mesh(design)
            return _Known(AnchoredMesh(first.mesh, first.stations, design), self.unadapted(design))
        exact: dict[str, Any] = {each.name: design.get(each.name, each.start) for each in self._variables}
        rounded = {each.name: _rounded(each, exact[each.name]) for each in self._variables}
        if rounded != exact and not self._kept(exact):
            with suppress(SimulationError):  # the failure may be the rounded design's alone
                known = self._adapted_to(rounded)
                for system in self.systems(known.simulation, design):
                    system.model.check(system.vector)
                return known
        return self._adapted_to(exact)

    def _kept(self, anchor: Design) -> _Known | None:
        # A copy, since threads may share the simulation.
        return next((each for each in list(self._known) if each.anchored.anchor == anchor), None)

    def _adapted_to(self, anchor: Design) -> _Known:
        if known := self._kept(anchor):
            return known
        curved = first = self.first_mesh(anchor)
        simulation = self.on_mesh(AnchoredMesh(first.mesh, first.stations, anchor))
        states = self._solved(simulation, anchor, None)
        for nodes in _node_counts(len(first.stations), self._nodes):
            try:
                curved, simulation, states = self._cycle(first, curved, simulation, states, anchor, nodes)
            except SimulationError as error:
                if len(curved.stations) < nodes:
                    raise SimulationError(f"while the mesh was adapted to {nodes:,} nodes, {error}") from None
                logger.warning("The mesh before the last serves, with as many nodes. On the last, %s", error)
        self.remember(simulation, anchor, states)
        self._known.append(known := _Known(AnchoredMesh(curved.mesh, curved.stations, anchor), simulation))
        return known

    def _cycle(
        self,
        first: CurvedMesh,
        old: CurvedMesh,
        simulation: Meshed,
        states: list[Vector],
        anchor: Design,
        nodes: int,
    ) -> tuple[CurvedMesh, Meshed, list[Vector]]:
        """From the simulation and the states on the `old` mesh to those on a better one."""
        indicators = sum(
            share * split.indicators([*self.weights])
            for share, split in self._split(simulation, old, anchor, states)
        )
        new = adapted(first, old, np.dot([*self.weights.values()], indicators), nodes)
        transfer = partial(interpolated, old.mesh.points, new.mesh.points)
        starts = [carried(each, len(old.stations), transfer) for each in states]
        simulation = self.on_mesh(AnchoredMesh(new.mesh, new.stations, anchor))
        return new, simulation, self._solved(simulation, anchor, starts)

    def _solved(
        self, simulation: Meshed, design: Design, starts: Sequence[Vector | None] | None
    ) -> list[Vector]:
        from .state import solve_state

        systems = self.systems(simulation, design)
        return [
            solve_state(system.model, system.vector, start)
            for system, start in zip_longest(systems, starts or ())
        ]

    def _split(
        self, simulation: Meshed, curved: CurvedMesh, design: Design, states: list[Vector]
    ) -> Iterator[tuple[float, "SplitResidual"]]:
        """Each system's share in the mean, and its residual on the split mesh."""
        from .error_estimate import SplitResidual

        halving, systems = Halving(curved), self.systems(simulation, design)
        split = self.on_mesh(AnchoredMesh(halving.fine.mesh, halving.fine.stations, design), follows=False)
        held, total = self.held(halving.fine.mesh), sum(system.weight for system in systems)
        for system, state, fine in zip(systems, states, self.systems(split, design), strict=True):
            if system.weight:
                residual = SplitResidual(system.model, state, system.vector, fine.model, halving, held)
                yield system.weight / total, residual

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": deque(maxlen=self._known.maxlen)}


def _rounded(variable: Variable, value: Any) -> float:
    step = (variable.max - variable.min) / _GRID
    return float(variable.start + step * round((value - variable.start) / step) if step else value)


def _node_counts(first: int, last: int) -> list[int]:
    """They about double from mesh to mesh. The last comes twice, since one cycle shrinks a cell only so much."""
    halvings = range(max(ceil(log2(last / first) - 0.3), 1))
    return [last >> count for count in reversed(halvings)] + [last]
