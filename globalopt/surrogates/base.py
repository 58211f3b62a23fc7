"""The interface of a surrogate."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ..arrays import Matrix, Vector


class Surrogate(ABC):
    """A model of one response on the unit box. Repeated points and constant values are valid data.

    Attributes
    ----------
    uses_gradients : bool
        Whether it learns from the gradients that it is given.
    """

    uses_gradients: ClassVar[bool] = False

    @abstractmethod
    def fit(self, x: Matrix, y: Vector, gradients: Matrix | None = None) -> None:
        """Replaces the data.

        Parameters
        ----------
        x : ndarray of shape (m, n)
        y : ndarray of shape (m,)
        gradients : ndarray of shape (m, n), optional
            With a row of NaN where there is none.
        """

    @abstractmethod
    def add(self, x: Vector, y: float, gradient: Vector | None = None) -> None:
        """Takes one more point, as cheaply as the model allows.

        Parameters
        ----------
        x : ndarray of shape (n,)
        y : float
        gradient : ndarray of shape (n,), optional
        """

    @abstractmethod
    def predict(self, x: Matrix) -> tuple[Vector, Vector]:
        """Predicts the response. A model with no variance of its own estimates one.

        Parameters
        ----------
        x : ndarray of shape (k, n)

        Returns
        -------
        mean, variance : ndarray of shape (k,)
        """

    @abstractmethod
    def predict_gradients(self, x: Matrix) -> tuple[Matrix, Matrix]:
        """Differentiates the prediction.

        Parameters
        ----------
        x : ndarray of shape (k, n)

        Returns
        -------
        mean, variance : ndarray of shape (k, n)
            The gradient of each.
        """
