"""What a simulation shows of one design: plain data, so that a store can keep it and any reader draw it."""

import io
import json
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

MAX_BYTES = 50_000_000


@dataclass(frozen=True, eq=False)
class Curve:
    """A line through (x, y), such as an outline or a pressure distribution.

    Parameters
    ----------
    title : str
    x, y : array_like of shape (points,)
    x_label, y_label : str, optional
    to_scale : bool
        Gives both axes one scale.
    y_down : bool
        Has y grow downwards, as is usual for pressure coefficients.
    target : array_like of shape (points,), optional
        The y that is aimed for.
    """

    title: str
    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    x_label: str = ""
    y_label: str = ""
    to_scale: bool = False
    y_down: bool = False
    target: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Field:
    """Contours on a plane mesh.

    Parameters
    ----------
    title : str
    points : array_like of shape (points, 2)
    triangles : array_like of shape (triangles, 3)
    values : array_like
        One at each point, or one in each triangle.
    window : tuple of float, optional
        Left, right, bottom and top. The rest is dropped.
    marked : float, optional
        A contour that is drawn as a line, such as Mach 1.
    """

    title: str
    points: ArrayLike
    triangles: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    window: tuple[float, float, float, float] | None = None
    marked: float | None = None


Picture: TypeAlias = Curve | Field
_KINDS: dict[str, type[Picture]] = {"curve": Curve, "field": Field}


def pack(pictures: Iterable[Picture]) -> bytes:
    """As an .npz archive. Raises ValueError or TypeError for one that could not be drawn."""
    index = []
    arrays: dict[str, Any] = {}
    for number, picture in enumerate(map(checked, pictures)):
        own = {key: value for key, value in vars(picture).items() if isinstance(value, np.ndarray)}
        arrays |= {f"{number} {key}": value for key, value in own.items()}
        rest = {key: value for key, value in vars(picture).items() if key not in own}
        index.append(["curve" if isinstance(picture, Curve) else "field", rest, list(own)])
    if sum(array.nbytes for array in arrays.values()) > MAX_BYTES:
        raise ValueError(f"together they are larger than {MAX_BYTES / 1e6:g} MB")
    archive = io.BytesIO()
    np.savez(archive, index=json.dumps(index), **arrays)
    return archive.getvalue()


def unpack(data: bytes | None) -> list[Picture]:
    if not data:
        return []
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return [
            _KINDS[kind](**rest, **{key: archive[f"{number} {key}"] for key in arrays})
            for number, (kind, rest, arrays) in enumerate(json.loads(archive["index"].item()))
        ]


def checked(picture: Picture) -> Picture:
    """With finite NumPy arrays that fit each other, and a field cut to its window with values at its points."""
    if not isinstance(picture, Picture):
        raise TypeError(f"{picture!r:.60} is neither a Curve nor a Field")
    if not all(isinstance(getattr(picture, key, ""), str) for key in ("title", "x_label", "y_label")):
        raise TypeError("titles and labels must be text")
    if isinstance(picture, Field):
        return _cut(picture)
    arrays: dict[str, Any] = {
        key: np.asarray(value, float)
        for key in ("x", "y", "target")
        if (value := getattr(picture, key)) is not None
    }
    size = arrays["x"].size
    if not size or any(each.shape != (size,) or not np.isfinite(each).all() for each in arrays.values()):
        raise ValueError(f'"{picture.title}" needs x and y as equally long lists of finite numbers')
    return replace(picture, **arrays)


def _cut(field: Field) -> Field:
    points, values = np.asarray(field.points, np.float32), np.asarray(field.values, np.float32)
    triangles = np.asarray(field.triangles, np.int32)
    if points.shape[1:] != (2,) or triangles.shape[1:] != (3,) or not len(triangles):
        raise ValueError(f'"{field.title}" needs points of two coordinates and triangles of three corners')
    if triangles.min() < 0 or triangles.max() >= len(points):
        raise ValueError(f'"{field.title}" has a triangle whose corner is not among its points')
    if values.shape not in ((len(points),), (len(triangles),)):
        raise ValueError(f'"{field.title}" needs one value for each point or for each triangle')
    if len(values) != len(points):
        corners = triangles.ravel()
        sums = np.bincount(corners, np.repeat(values, 3), len(points))
        values = (sums / np.bincount(corners, minlength=len(points)).clip(1)).astype(np.float32)
    window = None
    if field.window is not None:
        left, right, bottom, top = map(float, field.window)
        window = (left, right, bottom, top)
        # A triangle is out of sight when all its corners lie beyond one and the same side.
        beyond = np.column_stack([points < (left, bottom), points > (right, top)]) @ np.array([1, 2, 4, 8])
        triangles = triangles[np.bitwise_and.reduce(beyond[triangles.T]) == 0]
    used = np.bincount(triangles.ravel(), minlength=len(points)) > 0
    if not (used.any() and np.isfinite(points[used]).all() and np.isfinite(values[used]).all()):
        raise ValueError(f'"{field.title}" needs finite points and values within its window')
    renumbered = (np.cumsum(used, dtype=np.int32) - 1)[triangles]
    marked = None if field.marked is None else float(field.marked)
    return Field(field.title, points[used], renumbered, values[used], window=window, marked=marked)
