"""Sampling plans. Each gives points (count, dimension) in the unit box."""

from .classical import central_composite, full_factorial, orthogonal_array
from .latin import latin_hypercube
from .optimal import d_optimal
from .sequences import hammersley, sobol

__all__ = [
    "central_composite",
    "d_optimal",
    "full_factorial",
    "hammersley",
    "latin_hypercube",
    "orthogonal_array",
    "sobol",
]
