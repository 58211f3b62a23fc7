"""Packs a simulation for another process."""

import io
import sys
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from ...errors import InputError


def pack(simulation: object, kind: "type[ValuePickler] | None" = None) -> bytes:
    """Lambdas, and code from `__main__`, a notebook or a module that cannot be imported, travel by value."""
    buffer = io.BytesIO()
    pickler = (kind or ValuePickler)(buffer)
    try:
        pickler.dump(simulation)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The simulation cannot be sent to a worker process: {error}. "
            "Create open files, locks and connections inside the function, or define it in a module."
        ) from error
    finally:
        for module in pickler.by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


class ValuePickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.by_value: list[ModuleType] = []
        self._seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType | type) and obj.__module__ not in self._seen:
            self._seen.add(obj.__module__)
            module = sys.modules.get(obj.__module__)
            if module is not None and not _importable(module):
                cloudpickle.register_pickle_by_value(module)
                self.by_value.append(module)
        return super().reducer_override(obj)


def _importable(module: ModuleType) -> bool:
    """False for a file that was loaded by its path, as test runners and plug-in loaders do."""
    file = getattr(module, "__file__", None)
    if not (file and file.endswith(".py")):
        return True
    top = module.__name__.partition(".")[0]
    spec = next(filter(None, (finder.find_spec(top, None) for finder in sys.meta_path)), None)
    return spec is not None and (top != module.__name__ or spec.origin in (file, "frozen"))
