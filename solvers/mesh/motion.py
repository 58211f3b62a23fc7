"""How a mesh follows its wall."""

from typing import Any, NamedTuple, Protocol

from globalopt.plugin import Integers, Matrix, Vector


class Motion(Protocol):
    def move(self, displacement: Any) -> Any:
        """All points, (nodes, 2), when the nodes of `Mesh.wall_loop` move by `displacement`."""


class RadialMotion(NamedTuple):
    """Each node of a generated mesh takes a share of the displacement at the foot of its radial line.

    Cells near the wall are carried along almost rigidly, however small they are.
    """

    points: Matrix
    feet: Integers
    shares: Vector

    def move(self, displacement: Any) -> Any:
        return self.points + self.shares[:, None] * displacement[self.feet]


class ModalMesh(NamedTuple):
    """A mesh whose nodes are linear in the design, for NumPy or inside compiled code."""

    origin: Matrix  # (nodes, 2), at a design of zeros
    modes: Matrix  # (nodes, 2, variables)
    triangles: Integers

    def points(self, design: Any) -> Any:
        return self.origin + self.modes @ design
