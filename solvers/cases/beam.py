"""A thick hyperelastic beam whose end is raised or turned (Laporte and Le Tallec, 8.6).

It lies along x, clamped at 0, with its top face at z = 0. The variables lift the corners of the middle section: 1 and 2
below, and 3 and 4 above them. The lift falls to zero at both ends along a parabola.
"""

from typing import Annotated, Any, Literal

import numpy as np
import pydantic
from scipy.spatial import Delaunay
from skfem import Basis, ElementHexS2, MeshHex

from globalopt.plugin import Curve, Field, InputError, Matrix, Picture, Settings, Variable, Vector

from ..jax_setup import Array, jnp
from ..keywords import parse_keywords
from ..mesh.quadrature import Quadrature
from ..model.state import solve_state
from ..structure.hyperelastic import Body, Hyperelastic, Material

LENGTH, WIDTH, HEIGHT = 1.0, 0.3, 0.2
MATERIAL = Material(0.35, 0.7)  # in GPa
RISE, TURN = 0.4, np.radians(15)
# In bending, the top face should rise this much more than that of the reference design.
REFERENCE, EXTRA_RISE = np.array([0.01, 0.01, 0.02, 0.02]), 0.05
_MOST_CELLS = 2000


class BeamSettings(Settings):
    load: Literal["bending", "torsion"] = "bending"
    mesh: list[Annotated[int, pydantic.Field(ge=1)]] = pydantic.Field([6, 4, 2], min_length=3, max_length=3)


class Beam(Hyperelastic):
    """`mesh` counts the bricks of 20 nodes along the length, the width and the height."""

    variables = tuple(Variable(f"r{corner}", -0.4, 0.4, start=0.0) for corner in (1, 2, 3, 4))

    def __init__(self, **keywords: Any) -> None:
        settings = parse_keywords(BeamSettings, keywords, "Beam")
        if np.prod(settings.mesh, dtype=float) > _MOST_CELLS:
            raise InputError(f"mesh = {settings.mesh} has more than the limit of {_MOST_CELLS} cells.")
        spans = zip((0, -WIDTH / 2, -HEIGHT), (LENGTH, WIDTH / 2, 0), settings.mesh, strict=True)
        mesh = MeshHex.init_tensor(*(np.linspace(low, high, count + 1) for low, high, count in spans))
        basis, self.bending = Basis(mesh, ElementHexS2(), intorder=5), settings.load == "bending"
        points = basis.doflocs.T
        super().__init__(basis, _lifts(points), MATERIAL, *_end_conditions(points, self.bending))
        self.top = Quadrature.of(basis.boundary(mesh.facets_satisfying(lambda x: np.isclose(x[2], 0)), 5))
        self.target = np.zeros(len(points))
        if self.bending:
            self.target = self.displacement(solve_state(self, REFERENCE))[:, 2] + EXTRA_RISE

    def outputs(self, state: Array, parameters: Body) -> dict[str, Array]:
        top = self.top.moved(parameters.points)
        errors = top.value(self._errors(state, parameters)[top.nodes, None])[..., 0]
        r1, r2, r3, r4 = parameters.design
        # At corners 1 and 2 of the middle section, between its bottom and its diagonal.
        bottom = jnp.arctan((r2 - r1) / WIDTH)
        angles = [
            jnp.arctan((HEIGHT + r4 - r1) / WIDTH) - bottom,
            jnp.arctan((HEIGHT + r3 - r2) / WIDTH) + bottom,
        ]
        return {"mismatch": top.integral(errors**2), "angles": jnp.degrees(jnp.stack(angles))}

    def pictures(self, state: Vector, parameters: Body) -> list[Picture]:
        unloaded, (x, y, z) = np.asarray(parameters.points), self.origin.T
        loaded, errors = unloaded + self.displacement(state), np.asarray(self._errors(state, parameters))
        top = np.flatnonzero(np.isclose(z, 0))
        side = _outline(np.flatnonzero(np.isclose(y, -WIDTH / 2)), x, z)
        middle = x[np.isclose(y, -WIDTH / 2) & np.isclose(z, 0)]
        middle = _outline(np.flatnonzero(np.isclose(x, middle[np.abs(middle - LENGTH / 2).argmin()])), y, z)
        return [
            Curve("Side, under load", *loaded[side][:, ::2].T, x_label="x", y_label="z", to_scale=True),
            Curve(
                "Middle section, unloaded", *unloaded[middle, 1:].T, x_label="y", y_label="z", to_scale=True
            ),
            Field(
                "Error of the top face", unloaded[top, :2], Delaunay(unloaded[top, :2]).simplices, errors[top]
            ),
        ]

    def _errors(self, state: Array, parameters: Body) -> Array:
        """At each node. In torsion the top face should end in the plane z = 0."""
        return self.displacement(state)[:, 2] + (-self.target if self.bending else parameters.points[:, 2])


def _lifts(points: Matrix) -> Matrix:
    along, across, up = (points / (LENGTH, WIDTH, HEIGHT) + (0, 0.5, 1)).T
    corners = np.column_stack([(1 - across) * (1 - up), across * (1 - up), (1 - across) * up, across * up])
    lifts = (4 * along * (1 - along))[:, None] * corners
    return np.stack([0 * lifts, 0 * lifts, lifts], axis=1)


def _end_conditions(points: Matrix, bending: bool) -> tuple[Any, Matrix]:
    """The far end keeps its x. It is raised and may slide sideways, or it is turned about its centre."""
    near, far = (np.isclose(points[:, :1], end) for end in (0, LENGTH))
    if bending:
        return near | (far & [True, False, True]), far * np.array([0, 0, RISE])
    turn = np.array([[1, 0, 0], [0, np.cos(TURN), np.sin(TURN)], [0, -np.sin(TURN), np.cos(TURN)]])
    arms = points + np.array([0, 0, HEIGHT / 2])
    return (near | far).repeat(3, axis=1), far * (arms @ turn - arms)


def _outline(nodes: Any, a: Vector, b: Vector) -> Any:
    """Those of a rectangle's nodes that lie on its edge, in a closed loop."""
    a, b = (2 * (each[nodes] - each[nodes].min()) / np.ptp(each[nodes]) - 1 for each in (a, b))
    edge = np.isclose(np.maximum(np.abs(a), np.abs(b)), 1)
    loop = nodes[edge][np.argsort(np.arctan2(b, a)[edge])]
    return np.append(loop, loop[0])
