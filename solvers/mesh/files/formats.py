"""Reads meshes in the SU2, Gmsh and amdba formats."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from globalopt.plugin import InputError, Integers, Matrix
from globalopt.plugin.tables import read_text

from ..triangulation import Mesh
from .gmsh import read_gmsh
from .listing import MAX_BYTES, Listing, check_size, three_dimensional, to_mesh

_SU2_CORNERS = {3: 2, 5: 3, 9: 4}  # by VTK's number for a line, a triangle and a quadrilateral
_SU2_KEYWORD = re.compile(r"\s*([A-Za-z_]+)\s*=\s*(.*)")


def read_mesh(path: Path, cut: bool = False) -> Mesh:
    """The mesh in a file, whose suffix names its format. `cut` makes two triangles of each quadrilateral."""
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path}: the name of a mesh file ends in one of {', '.join(READERS)}.")
    return to_mesh(path, reader(path), cut)


class _Lines:
    """The lines of a file that hold something, with their numbers for the messages."""

    def __init__(self, path: Path) -> None:
        self._path, self.number = path, 0
        self._lines = enumerate(read_text(path, "mesh file", MAX_BYTES).split("\n"), start=1)

    def __iter__(self) -> Iterator[str]:
        for number, line in self._lines:
            self.number = number
            if text := line.partition("%")[0].strip():
                yield text

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._path}: line {self.number}: {cause}")

    def count(self, text: str) -> int:
        first = (text.split() or [""])[0]
        if not re.fullmatch(r"[0-9]{1,12}", first):
            raise self.error(f'"{text[:60]}" is not a count.')
        return int(first)

    def rows(self, count: int, what: str, parse: Callable[[list[str]], Any]) -> list[Any]:
        """The next `count` lines. `parse` raises ValueError or IndexError for one that is not a `what`."""
        rows = []
        for text in islice(self, count):
            try:
                rows.append(parse(text.replace(",", " ").split()))
            except InputError:
                raise
            except (ValueError, IndexError):
                error = self.error(f'"{text[:60]}" is not {what} {len(rows) + 1} of {count}.')
                if _SU2_KEYWORD.match(text) or next(iter(self), None) is None:
                    break
                raise error from None
        if len(rows) < count:
            raise InputError(f"{self._path}: this mesh is cut off after {what} {len(rows)} of {count}.")
        return rows


def _real(text: str) -> float:
    return float(text.lower().replace("d", "e"))  # Fortran writes 1.0D-3


def _whole(text: str) -> int:
    if abs(number := int(text)) > 10**12:
        raise ValueError(text)
    return number


def _read_su2(path: Path) -> Listing:
    lines = _Lines(path)
    points: list[tuple[float, float]] | None = None
    cells: list[list[int]] | None = None
    markers: dict[str, Integers] = {}
    name, expected = "", 0

    def element(words: list[str]) -> list[int]:
        kind = int(words[0])
        if 10 <= kind <= 14:
            raise three_dimensional(path, f"line {lines.number} is a solid element")
        if kind not in _SU2_CORNERS:
            raise ValueError(kind)
        return [_whole(words[corner + 1]) for corner in range(_SU2_CORNERS[kind])]

    for text in lines:
        if not (match := _SU2_KEYWORD.match(text)):
            continue  # a title, or a section of no concern such as the FFD boxes
        keyword, value = match[1].upper(), match[2]
        if keyword == "NDIME" and lines.count(value) != 2:
            raise (
                three_dimensional(path, text) if lines.count(value) == 3 else lines.error("NDIME must be 2.")
            )
        if keyword == "NZONE" and lines.count(value) > 1:
            raise lines.error("this mesh has several zones. The solver needs one.")
        if keyword == "NPOIN":
            check_size(path, lines.count(value))
            points = lines.rows(lines.count(value), "node", lambda words: (_real(words[0]), _real(words[1])))
        elif keyword == "NELEM":
            cells = lines.rows(lines.count(value), "element", element)
        elif keyword == "NMARK":
            expected = lines.count(value)
        elif keyword == "MARKER_TAG":
            name = value
        elif keyword == "MARKER_ELEMS":
            edges = lines.rows(lines.count(value), f'"{name}" edge', element)
            nodes = [node for edge in edges for node in edge]
            markers[name] = np.array([*markers.get(name, ()), *nodes], dtype=np.int64)
            expected -= 1
    if points is None or cells is None or expected > 0:
        missing = "NELEM" if cells is None else "NPOIN" if points is None else "last marker"
        raise InputError(
            f"{path}: this mesh is cut off, or is not in SU2's format: its {missing} is missing."
        )
    blocks = [np.array([cell for cell in cells if len(cell) == corners]) for corners in (3, 4)]
    return Listing(np.array(points), blocks, markers)


def _read_amdba(path: Path) -> Listing:
    """Counts; then "number x y reference" for nodes, and "number node node node reference" for triangles."""
    lines = _Lines(path)
    header = next(filter(None, (re.match(r"(\d{1,12})[\s,]+(\d{1,12})\b", text) for text in lines)), None)
    if header is None:
        raise InputError(f"{path}: an amdba mesh starts with its numbers of nodes and of triangles.")
    check_size(path, int(header[1]))

    def node(words: list[str]) -> tuple[int, float, float, int]:
        if len(words) == 5 and not words[3].lstrip("-").isdecimal():
            raise three_dimensional(path, f"line {lines.number} has three coordinates")
        number, x, y, reference = words
        return _whole(number), _real(x), _real(y), _whole(reference)

    def triangle(words: list[str]) -> list[int]:
        return [_whole(words[corner]) - 1 for corner in (1, 2, 3)]

    nodes: Matrix = np.array(sorted(lines.rows(int(header[1]), "node", node))).reshape(-1, 4)
    triangles = np.array(lines.rows(int(header[2]), "triangle", triangle))
    if not np.array_equal(nodes[:, 0], np.arange(len(nodes)) + 1):
        raise InputError(f"{path}: its nodes are not numbered from 1 to {len(nodes)}.")
    references = nodes[:, 3].astype(int)
    markers = {f"reference {mark}": np.flatnonzero(references == mark) for mark in set(references) - {0}}
    return Listing(nodes[:, 1:3], [triangles], markers)


READERS: dict[str, Callable[[Path], Listing]] = {".su2": _read_su2, ".msh": read_gmsh, ".amdba": _read_amdba}
