"""Flexible GMRES, which a preconditioner that rounds to single precision needs. SciPy has none."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lstsq

from globalopt.arrays import Vector

Operator = Callable[[Vector], Vector]


def gmres(
    times: Operator, precondition: Operator, right: Vector, tolerance: float, limit: int
) -> tuple[Vector, float]:
    """A solution and its remainder relative to `right`, after at most `limit` iterations."""
    size = float(np.linalg.norm(right))
    if size == 0:
        return np.zeros_like(right), 0.0
    basis, directions = np.empty((limit + 1, len(right))), np.empty((limit, len(right)))
    hessenberg = np.zeros((limit + 1, limit))
    basis[0] = right / size
    for count in range(1, limit + 1):
        directions[count - 1] = precondition(basis[count - 1])
        image = times(directions[count - 1])
        if not np.isfinite(image).all():
            return np.zeros_like(right), 1.0
        for _ in range(2):  # once leaves too much when the preconditioner is nearly exact
            overlap = basis[:count] @ image
            image -= overlap @ basis[:count]
            hessenberg[:count, count - 1] += overlap
        hessenberg[count, count - 1] = length = np.linalg.norm(image)
        small, target = hessenberg[: count + 1, :count], np.eye(count + 1)[0]
        weights = lstsq(small, target)[0]
        remainder = float(np.linalg.norm(small @ weights - target))
        if remainder <= tolerance or length == 0:
            break
        basis[count] = image / length
    return size * (weights @ directions[:count]), remainder
