"""What the Euler and RANS simulations share: flight conditions, fixed lift, warm starts and field files."""

from collections import deque
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from globalopt.plugin import Design, Matrix, Variable, Vector

from .design import AirfoilDesign, fingerprint
from .flight import FlightSettings, is_file_name
from .simulation import AirfoilSimulation

if TYPE_CHECKING:
    from ..model.state import StateModel

_REMEMBERED_NODES = 937_500  # in the flows kept for warm starts at one condition: 30 MB


class FiniteVolumeAirfoil(AirfoilSimulation):
    """A condition's design is the shape, and then its angle of attack or the lift that it holds."""

    _per_process = ("_models", "_systems", "_solved")
    _models: Sequence[Any]
    _sequenced = True  # whether a cold start may begin on a coarser mesh

    def __init__(self, airfoil: AirfoilDesign, settings: FlightSettings, outputs: Sequence[str]) -> None:
        super().__init__(airfoil, outputs, [each.weight for each in settings.conditions])
        self._flight, self._solve_options = settings, dict[str, Any]()
        conditions = zip(self._suffixes, settings.flight_conditions, settings.lifts, strict=True)
        for index, (suffix, (_, alpha), lift) in enumerate(conditions):
            if lift is not None:
                self._sums[f"alpha{suffix}"] = "alpha", np.eye(len(self._suffixes))[index]
            elif settings.alpha_range:
                self._own_columns[index] = len(self.variables)
                self.variables = (
                    *self.variables,
                    Variable(f"alpha{suffix}", *settings.alpha_range, start=alpha),
                )
        self.responses = tuple(self._sums)

    def identity(self) -> Mapping[str, Any]:
        identity, mesh = dict(super().identity()), self._airfoil.mesh
        if is_file_name(self._flight.mesh):
            identity["mesh"] = fingerprint(mesh.points[mesh.all_triangles()])
        return identity

    @cached_property
    def _systems(self) -> Sequence["StateModel"]:
        from .fixed_lift import FixedLift

        lifts = self._flight.lifts
        return [
            model if lift is None else FixedLift(model)
            for model, lift in zip(self._models, lifts, strict=True)
        ]

    def _with(self, airfoil: AirfoilDesign, sequenced: bool) -> Self:
        """The same simulation on the mesh of `airfoil`. No keywords give that mesh, so it has no variants."""
        other = copy(self)
        other._airfoil, other._sequenced, other._keywords = airfoil, sequenced, None
        return other

    def _flow(self, index: int, vector: Vector, state: Vector) -> tuple[Vector, Any]:
        from .fixed_lift import FixedLift

        system, solved = self._systems[index], super()._flow(index, vector, state)
        return system.at_fixed_angle(*solved) if isinstance(system, FixedLift) else solved

    def _vectors(self, design: Design) -> list[Vector]:
        flight, shape = self._flight, self._airfoil.vector(design)
        given = design if flight.alpha_range else {}
        return [
            np.append(shape, float(given.get(f"alpha{suffix}", alpha)) if lift is None else lift)
            for suffix, (_, alpha), lift in zip(
                self._suffixes, flight.flight_conditions, flight.lifts, strict=True
            )
        ]

    def _solve(self, index: int, vector: Vector) -> Vector:
        """From the nearest flow solved before, which takes a fraction of a cold start's steps."""
        from ..model.state import parameters_of

        system, wall = self._systems[index], self._wall(vector)
        system.check(vector)
        _, start = min(
            list(self._solved[index]), key=lambda known: np.linalg.norm(known[0] - wall), default=(wall, None)
        )
        state = system.solve(parameters_of(system, vector), start, **self._solve_options)
        self._remember(index, vector, state)
        return state

    def _remember(self, index: int, vector: Vector, state: Vector) -> None:
        self._solved[index].append((self._wall(vector), state))

    @cached_property
    def _solved(self) -> list[deque[tuple[Vector, Vector]]]:
        count = max(_REMEMBERED_NODES // len(self._airfoil.mesh.points), 4)
        return [deque(maxlen=count) for _ in self._suffixes]

    def _wall(self, vector: Vector) -> Vector:
        """Designs are near when their walls are, as the free stream meets them. A fixed lift turns all alike."""
        wall = self._airfoil.geometry.wall.points(vector[:-1]) @ np.array([1, 1j])
        return np.asarray((wall * np.exp(-1j * np.radians(vector[-1]))).view(float))

    def _packed(self, states: list[Vector]) -> list[Matrix]:
        """A row for each node, unless the angle ends the state."""
        nodes = len(self._airfoil.mesh.points)
        return [state if len(state) % nodes else state.reshape(nodes, -1) for state in states]

    def _write_field(self, index: int, best: Design, baseline: Design | None, folder: Path) -> list[Path]:
        from globalopt.plugin.commands import draw_pictures

        from ..model.state import outputs_of

        suffix, compared = self._suffixes[index], {}
        for name, design in (
            {"best": best} if baseline is None else {"start": baseline, "best": best}
        ).items():
            vector, meshed = self._vectors(design)[index], self._meshed_for(design)
            model: Any = meshed._models[index]
            solved = meshed._flow(index, vector, meshed._solve(index, vector))
            cd, cl = (float(outputs_of(model, *solved)[force]) for force in ("cd", "cl"))
            compared[f"{name}: cd {cd:.5f}, cl {round(cl, 3) + 0.0:.3f}"] = model.pictures(*solved)
        draw_pictures(compared).savefig(picture := folder / f"flow{suffix}.png", dpi=120)
        return [picture, model.write_vtk(*solved, folder / f"best_flow{suffix}.vtk")]
