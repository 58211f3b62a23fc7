"""Diffusion in a domain whose boundary is sought (Laporte and Le Tallec, 7.2)."""

import numpy as np

from globalopt.plugin import Curve, Field, Integers, Picture, Vector

from ..jax_setup import Array
from ..mesh.motion import ModalMesh
from .poisson import Poisson, PoissonParameters

_UNIT = 0.4354e-6  # of the mismatch: the book's constant


class Diffusion(Poisson):
    def __init__(self, mesh: ModalMesh, boundary: Integers) -> None:
        """The nodes of the `boundary` are in order."""
        self.boundary = boundary
        super().__init__(mesh, boundary, np.zeros(len(boundary)))

    def source(self, x: Array, y: Array) -> Array:
        return 0.1014 * x - 2.0676

    def outputs(self, state: Array, parameters: PoissonParameters) -> dict[str, Array]:
        x, y = parameters.points.T
        target = y**2 - 0.0169 * x * (x - 1) ** 2  # has that source, and is zero on the reference curve
        errors, areas = (state - target)[self.mesh.triangles.T], parameters.elements.areas
        squares = ((errors**2).sum(axis=0) + errors.sum(axis=0) ** 2) / 12  # the mean over each cell
        return {"mismatch": areas @ squares / _UNIT, "area": areas.sum()}

    def pictures(self, state: Vector, parameters: PoissonParameters) -> list[Picture]:
        points = np.asarray(parameters.points)
        x, y = points[np.r_[self.boundary, self.boundary[0]]].T
        return [
            Curve("Shape", x, y, x_label="x", y_label="y", to_scale=True),
            Field("Solution", points, self.mesh.triangles, state),
        ]
