"""Writes a mesh for ParaView or for SU2."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..triangulation import Mesh


def write_vtk(path: Path, mesh: Mesh, values: Mapping[str, Any]) -> Path:
    """`values` are numbers or 2-D vectors at the nodes."""
    import meshio

    def in_space(array: Any) -> Any:
        return np.pad(array, ((0, 0), (0, 1))) if np.ndim(array) == 2 else np.asarray(array)

    blocks = {"triangle": mesh.triangles, "quad": mesh.quadrilaterals}
    cells = {kind: block for kind, block in blocks.items() if len(block)}
    data = {name: in_space(array) for name, array in values.items()}
    meshio.Mesh(in_space(mesh.points), cells, data).write(path, "vtk42")
    return path


def write_su2(path: Path, mesh: Mesh) -> Path:
    """The markers are `airfoil` and `farfield`."""

    def rows(start: str, table: Any) -> list[str]:
        return [start + " ".join(map(repr, row)) for row in np.asarray(table).tolist()]

    cells = rows("5 ", mesh.triangles) + rows("9 ", mesh.quadrilaterals)
    lines = ["NDIME= 2", f"NELEM= {len(cells)}", *cells, f"NPOIN= {len(mesh.points)}", *rows("", mesh.points)]
    lines.append("NMARK= 2")
    for name, edges in (("airfoil", mesh.wall), ("farfield", mesh.farfield)):
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {len(edges)}", *rows("3 ", edges)]
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")
    return path
