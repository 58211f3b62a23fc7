"""Imports a module's names on first use: every worker process imports this package, and needs little of it."""

from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from .moved import moved_to


def import_on_use(namespace: dict[str, Any]) -> None:
    """Gives the module whose `globals()` these are three more kinds of attribute.

    They are the names that it imports under `if TYPE_CHECKING:`, its submodules, moved ones too, and the names of a
    released module whose path it has taken over.
    """
    module, own = namespace["__name__"], namespace.get("__getattr__")

    def attribute(name: str) -> Any:
        if not name.startswith("_"):
            if source := _declared(namespace["__file__"]).get(name):
                package = import_module(source[0], namespace["__package__"])
                found = hasattr(package, source[1])
                return (
                    getattr(package, source[1]) if found else import_module(f".{source[1]}", package.__name__)
                )
            if "__path__" in namespace and name.isidentifier() and find_spec(f"{module}.{name}"):
                return import_module(f"{module}.{name}")
        if (home := moved_to(module)) and (name == "__all__" or not name.startswith("__")):
            return getattr(import_module(home), name)
        if own:
            return own(name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    def names() -> list[str]:
        return list(namespace.get("__all__") or {*namespace, *_declared(namespace["__file__"])})

    namespace.update(__getattr__=attribute, __dir__=names)


@cache
def _declared(file: str) -> dict[str, tuple[str, str]]:
    """The module and name behind each import in a top-level `if`: one list serves type checkers and run time."""
    import ast

    with open(file, "rb") as source:  # noqa: PTH123 (pathlib takes longer to import than this package)
        blocks = ast.parse(source.read()).body
    return {
        alias.asname or alias.name: ("." * line.level + (line.module or ""), alias.name)
        for block in blocks
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }
