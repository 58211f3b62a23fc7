"""scikit-learn's regressors as surrogates."""

import inspect
import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning

from ..arrays import Matrix, Vector
from ..errors import InputError
from .refitted import Refitted

_FEW_POINTS = 20  # well above the five neighbours or folds that scikit-learn takes by default
_DECAY = 1e-3  # of a network's weights: ten times the library's default, as there are few points


class Regressor(Refitted):
    """Any object with `fit(x, y)` and `predict(x)`. Its own standard deviation is used if it has one."""

    def __init__(self, regressor: Any) -> None:
        super().__init__()
        self._blank = clone(regressor, safe=False)
        if isinstance(regressor, BaseEstimator):
            if is_classifier(regressor):
                raise InputError(f"surrogate {regressor!r} is a classifier. Give a regressor.")
            # A study's seed must fix the whole run.
            unset = [name for name, value in regressor.get_params().items() if value is None]
            self._blank.set_params(**{name: 0 for name in unset if name.endswith("random_state")})

    def _train(self, x: Matrix, y: Vector, gradients: Matrix) -> None:
        self._model = clone(self._blank, safe=False)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                self._model.fit(x, y)
            self._model.predict(x[:1])
        except ValueError as error:
            # Neighbours and inner cross-validation need more points than a search has at first.
            if len(x) >= _FEW_POINTS or isinstance(error, TypeError):  # a bad parameter is both
                raise InputError(f"surrogate {self._blank!r} cannot be fitted: {error}") from error
            self._model = DummyRegressor(strategy="mean").fit(x, y)

    def _mean(self, x: Matrix) -> Vector:
        return np.asarray(self._model.predict(x), float).ravel()

    def _variance(self, x: Matrix) -> Vector:
        if "return_std" not in inspect.signature(self._model.predict).parameters:
            return super()._variance(x)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
            return np.asarray(self._model.predict(x, return_std=True)[1] ** 2, float).ravel()


def perceptron(neurons: int = 16, networks: int = 3) -> Regressor:
    """The mean of several `networks` of one hidden layer, since each start of the training ends elsewhere."""
    from sklearn.ensemble import VotingRegressor
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    if min(neurons, networks) < 1:
        raise InputError(f"a perceptron needs at least 1 neuron and 1 network, not {neurons} and {networks}.")
    settings = {"hidden_layer_sizes": (neurons,), "activation": "tanh", "solver": "lbfgs", "alpha": _DECAY}
    members = [(str(seed), MLPRegressor(**settings, random_state=seed)) for seed in range(networks)]
    return Regressor(make_pipeline(StandardScaler(), VotingRegressor(members)))
