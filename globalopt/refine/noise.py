"""Measures the noise in responses from a few points on a line."""

import numpy as np

from ..arrays import Mask, Matrix, Vector

EPSILON = float(np.finfo(float).eps)
# Uneven, so that neither rounded output nor a periodic error can look smooth.
OFFSETS = np.array([0.83, 2.12, 2.91, 4.27, 5.06, 5.79, 7.0]) / 7


def scatter(offsets: Vector, values: Matrix) -> tuple[Vector, Mask]:
    """The scatter of each column about a smooth curve, and whether that scatter is noise.

    A higher degree fits a smooth function far better, but noise no better (as in Moré and Wild, 2011).
    """
    changes = values - values[0]
    rough, fine = (_misfit(offsets, changes, degree) for degree in (2, 4))
    return np.maximum(fine, 0.5 * rough * (fine > 0.15 * rough)), fine > 0.15 * rough


def _misfit(offsets: Vector, changes: Matrix, degree: int) -> Vector:
    powers = np.vander(2 * offsets - 1, degree + 1)
    left = changes - powers @ np.linalg.lstsq(powers, changes)[0]
    return np.asarray(np.linalg.norm(left, axis=0) / np.sqrt(max(len(offsets) - degree - 1, 1)))
