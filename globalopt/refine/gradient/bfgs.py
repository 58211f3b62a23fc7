"""BFGS within bounds."""

from .sqp import SQP


class BFGS(SQP):
    """Each step minimizes the BFGS model within the bounds and linear constraints.

    The line search lengthens a step that ends while still steep, as Wolfe's curvature condition asks, but
    judges that from values alone. Where a nonlinear constraint is active, the steps are those of SQP.
    """

    name = "bfgs"
    precision = 0.8  # loose, as BFGS needs no exact line search; chosen by trial on benchmarks/refiners.py
