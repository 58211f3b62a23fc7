"""Surrogates by name, or from another library's model."""

import copy
import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from ..errors import InputError, suggestion
from .base import Surrogate

SURROGATES = {
    "kriging": "kriging.model:Kriging",
    "rbf": "radial:RadialBasis",
    "polynomial": "polynomial:Polynomial",
    "mlp": "scikit:perceptron",
    "krg": "smt_models:krg",
    "kpls": "smt_models:kpls",
    "gekpls": "smt_models:gekpls",
}


def make_surrogate(model: Any = "kriging", /, **options: Any) -> Surrogate:
    """Builds a surrogate model.

    Parameters
    ----------
    model : str, mapping or model
        A name such as "kriging", "rbf" or "polynomial"; a mapping of "name" and options; a `Surrogate`; an SMT
        model; or a scikit-learn regressor or the name of its class. An object is copied, and stays as it is.
    **options
        The named model's options, such as `kernel="gaussian"` for "rbf".

    Returns
    -------
    Surrogate

    Examples
    --------
    >>> import numpy as np
    >>> x = np.linspace(0, 1, 9)[:, None]
    >>> model = make_surrogate("kriging")
    >>> model.fit(x, np.sin(3 * x[:, 0]))
    >>> mean, variance = model.predict(np.array([[0.3]]))
    >>> print(mean.round(2))  # sin(0.9)
    [0.78]
    """
    if isinstance(model, Mapping):
        options = {**model, **options}
        if "name" not in options:
            raise InputError(f'surrogate {dict(model)} needs a "name". Choose from: {", ".join(SURROGATES)}.')
        model = options.pop("name")
    if isinstance(model, str):
        return _by_name(model.strip(), options)
    if isinstance(model, type):
        return make_surrogate(build(model.__name__, model, options))
    if options:
        raise InputError(f"a surrogate given as an object takes no options, but has: {', '.join(options)}.")
    if isinstance(model, Surrogate):
        return copy.deepcopy(model)
    if hasattr(model, "set_training_values"):
        return _load("smt_models:wrap")(model)
    if hasattr(model, "fit") and hasattr(model, "predict"):
        return _load("scikit:Regressor")(model)
    raise InputError(
        f"surrogate cannot be {model!r}. Give a Surrogate, an SMT model, a scikit-learn regressor "
        f"or one of: {', '.join(SURROGATES)}."
    )


def build(name: str, factory: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Calls a model's factory, and words its complaints about options for the user."""
    parameters = inspect.signature(factory).parameters
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        for option in options:
            if option not in parameters:
                known = suggestion(option, parameters, "It has")
                raise InputError(f'surrogate "{name}" has no option "{option}". {known}')
    try:
        return factory(**options)
    except InputError:
        raise
    except (TypeError, ValueError, AssertionError) as error:  # SMT checks its options by assertions
        raise InputError(
            f'surrogate "{name}" cannot be made with the options {dict(options)}: {error}'
        ) from None


def _by_name(name: str, options: Mapping[str, Any]) -> Surrogate:
    if name.lower() in SURROGATES:
        surrogate: Surrogate = build(name, _load(SURROGATES[name.lower()]), options)
        return surrogate
    from sklearn.utils import all_estimators

    regressors = dict(all_estimators(type_filter="regressor"))
    for known, regressor in regressors.items():
        if known.lower() == name.lower():
            return make_surrogate(regressor, **options)
    raise InputError(f'surrogate "{name}" is unknown. {suggestion(name, [*SURROGATES, *regressors])}')


def _load(path: str) -> Callable[..., Surrogate]:
    module, name = path.split(":")
    found: Callable[..., Surrogate] = getattr(import_module(f".{module}", __package__), name)
    return found
