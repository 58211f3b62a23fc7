"""The interface of a surrogate."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ..arrays import Matrix, Vector


class Surrogate(ABC):
    """A model of one response on the unit box. Repeated points and constant values are valid data."""

    uses_gradients: ClassVar[bool] = False

    @abstractmethod
    def fit(self, x: Matrix, y: Vector, gradients: Matrix | None = None) -> None:
        """Replaces the data: x (m, n), y (m,), gradients (m, n) with NaN rows where there is none."""

    @abstractmethod
    def add(self, x: Vector, y: float, gradient: Vector | None = None) -> None:
        """Takes one more point, as cheaply as the model allows."""

    @abstractmethod
    def predict(self, x: Matrix) -> tuple[Vector, Vector]:
        """Mean (k,) and variance (k,) at x (k, n). A model with no variance of its own estimates one."""

    @abstractmethod
    def predict_gradients(self, x: Matrix) -> tuple[Matrix, Matrix]:
        """Gradients (k, n) of the mean and of the variance."""
