"""Writes a mesh in each of the formats that the Euler solver reads."""

import numpy as np

from globalopt import InputError
from globalopt.solvers.mesh.files import read_mesh
from globalopt.solvers.mesh.triangulation import cell_areas


def su2_text(points, cells, markers):
    """`markers` maps names to edges. `cells` may mix triangles and quadrilaterals."""
    lines = ["NDIME= 2", f"NELEM= {len(cells)}"]
    lines += [f"{5 if len(cell) == 3 else 9} {_joined(cell)} {index}" for index, cell in enumerate(cells)]
    lines += [f"NPOIN= {len(points)}", *(f"{_joined(point)} {index}" for index, point in enumerate(points))]
    lines.append(f"NMARK= {len(markers)}")
    for name, edges in markers.items():
        lines += [
            f"MARKER_TAG= {name}",
            f"MARKER_ELEMS= {len(edges)}",
            *(f"3 {_joined(edge)}" for edge in edges),
        ]
    return "\n".join([*lines, ""])


def gmsh_text(points, cells, markers):
    """Format 2.2."""
    points = np.column_stack([points, np.zeros(len(points))])[:, :3]
    elements = [
        f"1 2 {tag} {tag} {_joined(edge + 1)}"
        for tag, edges in enumerate(markers.values(), 1)
        for edge in edges
    ]
    elements += [f"2 2 99 1 {_joined(cell + 1)}" for cell in cells]
    sections = {
        "PhysicalNames": [f'1 {tag} "{name}"' for tag, name in enumerate(markers, 1)],
        "Nodes": [f"{number} {_joined(point)}" for number, point in enumerate(points, 1)],
        "Elements": [f"{number} {element}" for number, element in enumerate(elements, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    return "\n".join([*lines, ""])


def amdba_text(points, cells, markers):
    references = np.zeros(len(points), int)
    for reference, edges in enumerate(markers.values(), 2):
        references[edges] = reference
    lines = [f"{len(points)} {len(cells)}"]
    lines += [f"{index + 1} {_joined(point)} {references[index]}" for index, point in enumerate(points)]
    lines += [f"{number} {_joined(cell + 1)} 0" for number, cell in enumerate(cells, 1)]
    return "\n".join([*lines, ""])


WRITERS = {".su2": su2_text, ".msh": gmsh_text, ".amdba": amdba_text}


def write_mesh(path, mesh, markers=None):
    markers = {"airfoil": mesh.wall, "farfield": mesh.farfield} if markers is None else markers
    path.write_text(WRITERS[path.suffix](mesh.points, mesh.triangles, markers))
    return path


def _joined(numbers):
    return " ".join(map(repr, np.asarray(numbers).tolist()))


def assert_refused_or_sound(path):
    try:
        mesh = read_mesh(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert cell_areas(mesh.points, mesh.all_triangles()).min() > 0
