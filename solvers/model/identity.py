"""What tells one coupled model from another, so that a resumed study notices an edit."""

import ast
import hashlib
import inspect
from collections.abc import Callable
from functools import partial
from textwrap import dedent
from typing import Any

from globalopt.plugin import code_digest

from .coupled import CoupledModel
from .state import StateModel

_BUNDLED = __name__.partition(".")[0] + "."


def coupling_identity(model: StateModel) -> dict[str, Any]:
    """Its parts, what they exchange, and its `designs` function. A model that is not coupled adds nothing."""
    if not isinstance(model, CoupledModel):
        return {}
    first, second = (
        {"model": type(part).__qualname__, "size": int(part.size), "code": _methods(type(part))}
        | coupling_identity(part)
        for part in model.models
    )
    exchange = {name: list(shape) for name, shape in model._shapes}
    return {"first": first, "second": second, "exchange": exchange, "designs": _digest(model._designs)}


def _methods(kind: type) -> dict[str, str]:
    """Those that a user wrote, in the class or its bases. Pictures change no response."""
    return {
        name: digest
        for name, method in inspect.getmembers_static(kind)
        if name != "pictures"
        and inspect.isfunction(function := inspect.unwrap(method))
        and (digest := _digest(function))
    }


def _digest(function: Callable[..., Any]) -> str:
    """Blind to comments and layout. It is empty for bundled code, so that a study resumes after an upgrade."""
    if isinstance(function, partial):
        return _digest(function.func)
    if not inspect.isroutine(function := inspect.unwrap(function)):
        function = type(function).__call__
    if (getattr(function, "__module__", None) or "").startswith(_BUNDLED):
        return ""
    try:
        source = ast.unparse(ast.parse(dedent(inspect.getsource(function))))
    except (OSError, TypeError, SyntaxError):  # typed at a prompt, or a lambda in the middle of a statement
        return code_digest(function)
    return hashlib.sha256(source.encode()).hexdigest()[:16]
