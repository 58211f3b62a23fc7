"""Poisson's equation on linear triangles, in a mesh whose nodes move in proportion to the design."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from globalopt.plugin import Integers, Matrix, Vector

from ..jax_setup import Array
from ..mesh.elements import Elements
from ..mesh.motion import ModalMesh
from ..mesh.triangulation import check_cells
from ..model.assembly import AssembledModel, Stencil


class PoissonParameters(NamedTuple):
    points: Matrix
    elements: Elements


class Poisson(AssembledModel):
    """-laplacian(u) = source, where u has `values` at the nodes `held`, and no flux crosses the other edges."""

    def __init__(self, mesh: ModalMesh, held: Integers, values: Vector) -> None:
        self.mesh, self.values = mesh, values
        corners = mesh.triangles.T
        self.free = np.isin(corners, held, invert=True).astype(float)
        super().__init__(len(mesh.origin), [Stencil(corners, corners), Stencil(held[None], held[None])])

    def source(self, x: Array, y: Array) -> Array:
        return 0 * x

    def flux(self, gradient: Array) -> Array:
        """The equation is -div(flux) = source, which a subclass may make nonlinear."""
        return gradient

    def parameters(self, design: Array) -> PoissonParameters:
        points = self.mesh.points(design)
        return PoissonParameters(points, Elements.of(points, self.mesh.triangles))

    def check(self, design: Vector) -> None:
        check_cells(self.mesh.points(design), self.mesh.triangles)

    def terms(self, values: Sequence[Array], parameters: PoissonParameters) -> list[Array]:
        (corners, held), (points, elements) = values, parameters
        source = self.source(*points.T)[self.mesh.triangles.T]
        load = (source + source.sum(axis=0)) / 12  # exact for a linear source
        balance = elements.along_slopes(self.flux(elements.gradient(corners))) - load
        return [self.free * elements.areas * balance, held - self.values]
