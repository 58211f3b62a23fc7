"""What every airfoil simulation shows of a solved design, on the live page and in the report."""

from numpy.typing import ArrayLike

from globalopt.arrays import Matrix, Vector
from globalopt.pictures import Curve, Field, Picture

from .mesh.triangulation import Mesh

_NEAR_BODY = (-0.4, 1.4, -0.55, 0.75)


def flow_pictures(
    mesh: Mesh,
    stations: Vector,
    pressure: Vector,
    mach: ArrayLike,
    *,
    condition: str = "",
    target: Vector | None = None,
    incompressible: bool = False,
) -> list[Picture]:
    """`mesh` is the design's own, `pressure` is at x = `stations`, and `mach` is by node or by cell.

    `condition` ends the titles, where there are several. In incompressible flow `mach` holds the speed.
    """
    loop = mesh.wall_loop()
    outline: Matrix = mesh.points[[*loop, loop[0]]]
    title, marked = ("Speed over the free stream's", None) if incompressible else ("Mach number", 1.0)
    return [
        Curve("Shape", outline[:, 0], outline[:, 1], x_label="x / c", y_label="y / c", to_scale=True),
        Curve(
            f"Pressure{condition}",
            stations,
            pressure,
            x_label="x / c",
            y_label="Cp",
            y_down=True,
            target=target,
        ),
        Field(title + condition, mesh.points, mesh.triangles, mach, window=_NEAR_BODY, marked=marked),
    ]
