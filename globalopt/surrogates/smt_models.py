"""SMT's models as surrogates."""

import copy
import warnings
from typing import Any

import numpy as np
from smt.surrogate_models import GEKPLS, KPLS, KRG

from ..arrays import Matrix, Vector
from .radial import RadialBasis
from .refitted import Refitted


class SMTModel(Refitted):
    """Trains a silent copy of an SMT model. A radial basis stands in while there are too few points for it."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self._blank = copy.deepcopy(model)
        self._blank.options["print_global"] = False

    def _train(self, x: Matrix, y: Vector, gradients: Matrix) -> None:
        self._stand_in, self._model = RadialBasis(), None
        missing = np.isnan(gradients).any(axis=1)
        takes_gradients = self._blank.supports["training_derivatives"]
        if len(x) < 4 or (takes_gradients and missing.any()):
            self._stand_in.fit(x, y)
        if len(x) < 4:
            return
        model = self._sized(*x.shape)
        model.set_training_values(x, y)
        if model.supports["training_derivatives"]:
            if missing.any():  # SMT wants a gradient at every point
                gradients[missing] = self._stand_in.predict_gradients(x[missing])[0]
            for axis, column in enumerate(gradients.T):
                model.set_training_derivatives(x, column, axis)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.train()
        self._model = model

    def _sized(self, count: int, dimension: int) -> Any:
        """A copy with the options that depend on the data."""
        model = copy.deepcopy(self._blank)
        if isinstance(model, GEKPLS) and dimension == 1:  # it needs two components
            return KRG(print_global=False)
        if isinstance(model, KPLS):
            model.options["n_comp"] = min(model.options["n_comp"], dimension, count - 1)
        return model

    def _mean(self, x: Matrix) -> Vector:
        if self._model is None:
            return self._stand_in.predict(x)[0]
        return np.asarray(self._model.predict_values(x)).ravel()

    def _mean_gradient(self, x: Matrix) -> Matrix:
        if self._model is None or not self._model.supports["derivatives"]:
            return super()._mean_gradient(x)
        return np.column_stack([self._model.predict_derivatives(x, axis) for axis in range(x.shape[1])])

    def _variance(self, x: Matrix) -> Vector:
        if self._model is None or not self._model.supports["variances"]:
            return super()._variance(x)
        return np.asarray(np.maximum(self._model.predict_variances(x), 0.0)).ravel()


class GradientSMTModel(SMTModel):
    uses_gradients = True


def wrap(model: Any) -> SMTModel:
    return (GradientSMTModel if model.supports["training_derivatives"] else SMTModel)(model)


def krg(**options: Any) -> SMTModel:
    return wrap(KRG(**options))


def kpls(**options: Any) -> SMTModel:
    return wrap(KPLS(**{"n_comp": 2, **options}))


def gekpls(**options: Any) -> SMTModel:
    # Without extra points the gradients only choose the components.
    return wrap(GEKPLS(**{"extra_points": 1, **options}))
