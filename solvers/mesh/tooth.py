"""The mesh of half a riblet, from its groove to its tip and up to the middle of a channel of half height 1."""

from typing import Any, NamedTuple

import numpy as np
from skfem import Basis, ElementQuad2, MeshQuad

from globalopt.plugin import Curve, Field, Integers, Matrix, Picture, Variable, Vector

from ..geometry.measures import smooth_maximum
from .quadrature import Quadrature

_LEVELLING = 0.03  # the height, in widths, over which the mesh's rows forget the floor's shape


class FloorMotion(NamedTuple):
    """Rows follow the floor inside the groove, and are level above the tip, as the flow's contours are.

    Rows that stayed parallel to a steep floor would overstate the drag of a narrow tooth by tens of percent.
    """

    origin: Matrix
    lifts: Matrix  # (nodes, variables): of the floor under each node
    floor: Integers
    shares: Vector  # of the floor's own lift. The rest is that of its highest point
    blending: float

    def points(self, design: Any) -> Any:
        """For a NumPy or JAX design."""
        heights = self.lifts @ design
        top = smooth_maximum(heights[self.floor], self.blending)
        rises = self.shares * heights + (1 - self.origin[:, 1] - self.shares) * top
        return self.origin + rises[:, None] * np.array([0.0, 1.0])


class HalfTooth:
    """Biquadratic cells, `across` by twice as many. They are smallest at the tip, where the shear is singular.

    The design is a saw tooth's half depth, and then the amplitudes of `waves` cosines that keep its depth and area.
    """

    def __init__(self, width: float, across: int, waves: int) -> None:
        columns, rows = (
            width * (1 - np.linspace(1, 0, across + 1) ** 2),
            np.linspace(0, 1, 2 * across + 1) ** 4,
        )
        self.width, self.basis = width, Basis(MeshQuad.init_tensor(columns, rows), ElementQuad2(), intorder=5)
        x, y = self.basis.doflocs
        self.floor, self.middle = np.isclose(y, 0, atol=1e-12), np.isclose(y, 1)
        self.sides = np.isclose(x, 0, atol=1e-12) | np.isclose(x, width, rtol=1e-10)

        saw, orders = 2 * x[:, None] / width - 1, np.arange(1, waves + 1)
        lifts = np.hstack([saw, np.cos(np.pi * orders * x[:, None] / width) + orders % 2 * saw])
        cells, height = Quadrature.of(self.basis), _LEVELLING * width
        lifts -= (
            np.einsum("cp,cpf->f", cells.weights, cells.value(lifts[cells.nodes])) / width
        )  # keeps the area
        shares = np.interp(y, rows, (1 - rows) / (1 + rows / height))
        self.motion = FloorMotion(self.basis.doflocs.T, lifts, np.flatnonzero(self.floor), shares, height / 4)
        self.variables = (
            Variable("half_depth", 0.0, 0.15, start=0.02),
            *(Variable(f"wave_{order}", -0.3, 0.3, start=0.0) for order in orders),
        )

    def pictures(self, design: Any, speed: Vector) -> list[Picture]:
        """Of three teeth."""
        x, y = self.motion.points(np.asarray(design)).T
        starts = self.width * np.arange(6)
        points = np.vstack(
            [np.column_stack([start + (self.width - x if k % 2 else x), y]) for k, start in enumerate(starts)]
        )
        # Each cell's centre with each half of its edges.
        fans = [(corner, 4 + (corner - back) % 4, 8) for corner in range(4) for back in (0, 1)]
        triangles = self.basis.element_dofs.T[:, fans].reshape(-1, 3)
        triangles = np.vstack([triangles + k * len(x) for k in range(len(starts))])
        floor = points[np.tile(self.floor, len(starts))]
        floor = floor[floor[:, 0].argsort()]
        window = (0, 6 * self.width, min(y.min(), -0.15), 0.35)
        return [
            Curve("Floor", *floor.T, x_label="x / D", y_label="y / D", to_scale=True),
            Field("Speed along the channel", points, triangles, np.tile(speed, len(starts)), window=window),
        ]
