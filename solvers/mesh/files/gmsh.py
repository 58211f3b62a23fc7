"""Reads Gmsh's MSH formats 2, 4.0 and 4.1, as text or binary.

meshio reads neither parametric nor partitioned files, and keeps one physical group of each curve. Gmsh's own
library needs OpenGL, and runs a file that it does not recognize as a script.
"""

import contextlib
import re
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from globalopt.plugin import InputError
from globalopt.plugin.tables import decode, read_text

from .listing import MAX_BYTES, Listing, check_size, three_dimensional

_CORNERS = {15: 1, 1: 2, 2: 3, 3: 4}  # by Gmsh's number for a point, a line, a triangle and a quadrilateral
_LINE = 1
_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_FORMAT = re.compile(rb"\$MeshFormat\s+([0-9]+(?:\.[0-9]+)?)\s+([01])\s+([48])[ \t\r]*\n")
_CURVE_NAME = re.compile(r'^\s*1\s+([0-9]{1,12})\s+"?(.*?)"?\s*$', re.MULTILINE)


def read_gmsh(path: Path) -> Listing:
    """The markers are the physical curves. A curve is in each of its groups."""
    data = _binary_data(path) or read_text(path, "mesh file", MAX_BYTES).encode() + b"\n"
    header = _FORMAT.search(data)
    if header is None:
        raise InputError(f"{path}: is not a Gmsh mesh of format 2 or 4: it has no valid $MeshFormat section.")
    version = float(header[1])
    if not (2 <= version < 3 or version in (4.0, 4.1)):
        raise InputError(f"{path}: is in Gmsh's format {version:g}. Save it in format 2.2 or 4.1.")
    if b"$EndElements" not in data:
        raise InputError(f"{path}: this mesh is cut off: it has no $EndElements.")
    contents = _Contents(path, version)
    for name, start, end in _sections(path, data, header.start()):
        if name == "PhysicalNames":
            contents.names |= {int(tag): text for tag, text in _CURVE_NAME.findall(decode(data[start:end]))}
        elif name in ("Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements"):
            numbers = (_Binary if header[2] == b"1" else _Text)(path, name, data, start, end)
            contents.read(numbers)
            numbers.finish()
    return contents.listing()


def _binary_data(path: Path) -> bytes | None:
    """None for any other file, even a missing one: `read_text` has the messages for those."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        header = _FORMAT.search(file.read(4096))
        if header and header[2] == b"1" and path.stat().st_size <= MAX_BYTES:
            return path.read_bytes()
    return None


def _sections(path: Path, data: bytes, position: int) -> Iterator[tuple[str, int, int]]:
    """The name of each section, and where its body starts and ends."""
    while opening := _SECTION.search(data, position):
        name = opening[1].decode()
        end = data.find(b"$End" + opening[1], opening.end())
        if end < 0:
            if data.find(b"$EndElements", opening.end()) < 0:
                return  # results that follow the mesh are of no concern
            raise InputError(f"{path}: this Gmsh mesh is damaged: its ${name} has no $End{name}.")
        yield name, opening.end(), end
        position = end + len("$End")


class _Text:
    """The numbers of one section. A layout has a letter for each: i (int), d (double) or z (size_t)."""

    def __init__(self, path: Path, name: str, data: bytes, start: int, end: int) -> None:
        self.path, self.name = path, name
        self._line = data.count(b"\n", 0, start)
        self._words = self._split(data[start:end])

    def _split(self, body: bytes) -> Iterator[bytes]:
        for line in body.split(b"\n"):
            self._line += 1
            yield from line.split()

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self._line}: this Gmsh mesh is damaged: {cause}.")

    def read(self, layout: str) -> Sequence[Any]:
        values = []
        for kind, word in zip(layout, self._words, strict=False):
            try:
                values.append(float(word) if kind == "d" else int(word))
            except ValueError:
                wanted = "a number" if kind == "d" else "a whole number"
                raise self.error(f'"{decode(word[:60])}" in ${self.name} is not {wanted}') from None
        if len(values) < len(layout):
            raise self.error(f"${self.name} holds less than its counts say")
        return values

    def count(self) -> int:
        """The first number of a section in format 2, which is text even in a binary file."""
        return int(self.read("i")[0])

    def tags(self, length: str = "z") -> list[int]:
        """A list that starts with its length."""
        return [self.read("i")[0] for _ in range(self.read(length)[0])]

    def finish(self) -> None:
        if next(self._words, None) is not None:
            raise self.error(f"${self.name} holds more than its counts say")


class _Binary(_Text):
    def __init__(self, path: Path, name: str, data: bytes, start: int, end: int) -> None:
        self.path, self.name = path, name
        self._data, self._position = data[:end], start
        header = _FORMAT.search(data)
        assert header is not None
        # The header ends with the number 1, which shows the byte order.
        self._order = "<" if data[header.end()] == 1 else ">"
        self._size = "Q" if header[3] == b"8" else "I"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: byte {self._position}: this Gmsh mesh is damaged: {cause}.")

    def read(self, layout: str) -> Sequence[Any]:
        layout = self._order + layout.replace("z", self._size)
        try:
            values = struct.unpack_from(layout, self._data, self._position)
        except struct.error:
            raise self.error(f"${self.name} holds less than its counts say") from None
        self._position += struct.calcsize(layout)
        return values

    def count(self) -> int:
        line = re.compile(rb"([0-9]{1,12})[ \r]*\n").match(self._data, self._position)
        if line is None:
            raise self.error(f"${self.name} does not start with a count")
        self._position = line.end()
        return int(line[1])

    def finish(self) -> None:
        if self._data[self._position :].strip():
            raise self.error(f"${self.name} holds more than its counts say")


class _Contents:
    """Gathers the sections, as the chapter "File formats" of Gmsh's reference manual lays them out."""

    def __init__(self, path: Path, version: float) -> None:
        self._path, self._version = path, version
        self.names: dict[int, str] = {}  # of physical curves
        self._groups: dict[int, list[int]] = {}  # the physical tags of each curve
        self._nodes: dict[int, Sequence[float]] = {}
        self._cells: list[list[Sequence[int]]] = []  # in blocks of one kind
        self._marked: dict[int, list[int]] = defaultdict(list)  # the nodes of each physical curve

    def read(self, numbers: _Text) -> None:
        if numbers.name.endswith("Entities"):
            self._read_entities(numbers)
        elif numbers.name == "Elements":
            (self._read_elements_2 if self._version < 4 else self._read_elements_4)(numbers)
        else:
            (self._read_nodes_2 if self._version < 4 else self._read_nodes_4)(numbers)

    def listing(self) -> Listing:
        if self._marked and not self._cells:
            raise InputError(
                f"{self._path}: holds no cells. Gmsh saves them only if they are in a physical surface."
            )
        index = {tag: number for number, tag in enumerate(self._nodes)}

        def numbered(tags: Sequence[int]) -> list[int]:
            return [index.get(tag, -1) for tag in tags]

        markers: dict[str, list[int]] = defaultdict(list)
        for tag, nodes in self._marked.items():
            markers[self.names.get(tag) or f"physical curve {tag}"] += numbered(nodes)
        return Listing(
            np.array(list(self._nodes.values())),
            # Format 2 lists a cell once for each physical surface that it is in.
            [np.unique([numbered(cell) for cell in block], axis=0) for block in self._cells if block],
            {name: np.array(nodes, dtype=np.int64) for name, nodes in markers.items()},
        )

    def _read_entities(self, numbers: _Text) -> None:
        partitioned = numbers.name == "PartitionedEntities"
        length = "z" if self._version > 4 else "i"
        if partitioned:
            _, ghosts = numbers.read(2 * length)
            for _ in range(ghosts):
                numbers.read("ii")
        for dimension, count in enumerate(numbers.read("zzzz")):
            for _ in range(count):
                (tag,), parent_dimension = numbers.read("i"), dimension
                if partitioned:
                    parent_dimension, _ = numbers.read("ii")
                    numbers.tags(length)  # its partitions
                numbers.read("ddd" if dimension == 0 and self._version > 4 else "dddddd")
                groups = numbers.tags()
                if dimension > 0:
                    numbers.tags()  # its boundary
                # A curve between two partitions carries the groups of the surface that it cuts.
                if dimension == parent_dimension == 1:
                    self._groups[tag] = groups

    def _read_nodes_2(self, numbers: _Text) -> None:
        count = numbers.count()
        check_size(self._path, count)
        for _ in range(count):
            tag, *self._nodes[tag] = numbers.read("iddd")
            if numbers.name == "ParametricNodes":
                dimension, _ = numbers.read("ii")
                numbers.read("d" * (dimension % 3))

    def _read_nodes_4(self, numbers: _Text) -> None:
        blocks, total, *_ = numbers.read("zzzz" if self._version > 4 else "zz")
        check_size(self._path, total)
        for _ in range(blocks):
            dimension, _, parametric, count = self._block_header(numbers)
            place = "ddd" + "d" * (dimension % 3 if parametric else 0)  # no parameters inside a volume
            if self._version > 4:
                for tag in [numbers.read("z")[0] for _ in range(count)]:
                    self._nodes[tag] = numbers.read(place)[:3]
            else:
                for _ in range(count):
                    tag, *values = numbers.read("i" + place)
                    self._nodes[tag] = values[:3]

    def _read_elements_2(self, numbers: _Text) -> None:
        left, last_kind = numbers.count(), None
        while left > 0:
            if isinstance(numbers, _Binary):
                kind, count, tag_count = numbers.read("iii")
            else:
                (_, kind, tag_count), count = numbers.read("iii"), 1
            corners = self._corners(numbers, kind)
            if kind != last_kind and corners > 2:
                self._cells.append([])
            for _ in range(count):
                if isinstance(numbers, _Binary):
                    numbers.read("i")
                tags = [numbers.read("i")[0] for _ in range(tag_count)]
                self._add(kind, numbers.read("i" * corners), tags[:1])
            left, last_kind = left - count, kind

    def _read_elements_4(self, numbers: _Text) -> None:
        blocks, *_ = numbers.read("zzzz" if self._version > 4 else "zz")
        for _ in range(blocks):
            _, entity, kind, count = self._block_header(numbers)
            corners = self._corners(numbers, kind)
            if corners > 2:
                self._cells.append([])
            layout = ("z" if self._version > 4 else "i") * (1 + corners)
            for _ in range(count):
                self._add(kind, numbers.read(layout)[1:], self._groups.get(entity, []))

    def _block_header(self, numbers: _Text) -> tuple[int, int, int, int]:
        """The entity's dimension and tag, the kind of the block, and its length."""
        first, second, kind, count = numbers.read("iiiz")
        return (first, second, kind, count) if self._version > 4 else (second, first, kind, count)

    def _add(self, kind: int, nodes: Sequence[int], groups: Sequence[int]) -> None:
        if len(nodes) > 2:
            self._cells[-1].append(nodes)
        elif kind == _LINE:
            for group in filter(None, groups):
                self._marked[abs(group)] += nodes  # a negative tag reverses the curve

    def _corners(self, numbers: _Text, kind: int) -> int:
        if kind in _CORNERS:
            return _CORNERS[kind]
        from meshio.gmsh import gmsh_to_meshio_type

        if (name := gmsh_to_meshio_type.get(kind)) is None:
            raise numbers.error(f"{kind} is not a type of element")
        if not name.startswith(("line", "triangle", "quad")):
            raise three_dimensional(self._path, f"it has {name} elements")
        raise InputError(f"{self._path}: has {name} elements. Save the mesh with elements of order 1.")
