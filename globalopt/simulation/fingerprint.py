"""A digest of what a Python model is seen to depend on: code, values, files and environment variables.

It changes with much that is harmless, and misses what is reached by computed names. So it only decides how
closely a resume checks the model, and never refuses one.
"""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import sysconfig
from argparse import Namespace
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, product
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .function import source_digest

_MAX_OBJECTS, _MAX_FILES, _MAX_NAME = 50_000, 20_000, 300
_MAX_SOURCE_BYTES = 10_000_000
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def fingerprint(root: object) -> str:
    digest, queue = hashlib.sha256(), deque([root])
    seen: dict[int, object] = {}  # holds them, so that no id is used twice
    names: dict[str, None] = {}
    folders = {Path(): None}
    for _ in range(_MAX_OBJECTS):
        if not queue:
            break
        item = queue.popleft()
        if isinstance(item, str | Path) and len(str(item)) < _MAX_NAME:
            names[str(item)] = None
            folders |= {Path(item): None} if os.path.isdir(item) else {}  # noqa: PTH112 (it never raises)
        elif isinstance(item, CodeType):
            folders[Path(item.co_filename).parent] = None
            names |= dict.fromkeys(f"{name}.py" for name in item.co_names)  # imports within functions
        if item is None or isinstance(item, int | float | complex | str | bytes | Path | np.generic):
            digest.update(repr(item).encode(errors="replace"))
        elif id(item) not in seen:
            seen[id(item)] = item
            with contextlib.suppress(Exception):  # a user's object may raise on any access
                queue.extend(islice(_parts(item), _MAX_OBJECTS))
    environment = set(os.environ)
    for folder, name in islice(product(folders, names), _MAX_FILES):
        with contextlib.suppress(OSError, ValueError, SyntaxError):
            if stat.S_ISREG((status := (folder / name).stat()).st_mode):
                python = name.endswith(".py") and status.st_size < _MAX_SOURCE_BYTES
                state = (
                    source_digest((folder / name).read_bytes())
                    if python
                    else (status.st_size, status.st_mtime_ns)
                )
                digest.update(repr((Path(name).name, state)).encode())
    digest.update(repr([os.environ[name] for name in names if name in environment]).encode())
    return digest.hexdigest()[:16]


def _parts(item: Any) -> Iterator[object]:
    if isinstance(item, CodeType):
        yield from (item.co_code, item.co_names, item.co_consts)
    elif isinstance(item, FunctionType):
        yield from (item.__defaults__, item.__kwdefaults__)
        yield from (cell.cell_contents for cell in item.__closure__ or ())
        if _is_users(item.__module__):
            yield from (item.__code__, *_named(item.__globals__, _names(item.__code__)))
    elif isinstance(item, MethodType):
        yield from (item.__func__, item.__self__)
    elif isinstance(item, staticmethod | classmethod):
        yield item.__func__
    elif isinstance(item, property | functools.cached_property):
        yield item.fget if isinstance(item, property) else item.func
    elif isinstance(item, functools.partial):
        yield from (item.func, item.args, item.keywords)
    elif isinstance(item, type):
        yield item.__qualname__
        if _is_users(item.__module__):
            yield from item.__bases__
            yield from (value for name, value in vars(item).items() if callable(value) or name[:2] != "__")
    elif isinstance(item, Mapping):
        yield from (part for pair in item.items() for part in pair if item is not os.environ)
    elif isinstance(item, list | tuple | deque):
        yield from item
    elif isinstance(item, set | frozenset):
        yield from sorted(each for each in item if isinstance(each, str))
    elif hasattr(item, "__array__") and _is_in_memory(item) and (array := np.asarray(item)).dtype != object:
        yield hashlib.sha256(np.ascontiguousarray(array).view(np.uint8).data).digest()
    elif not isinstance(item, ModuleType):
        yield type(item)
        # An installed package's objects lead to its global state, such as every logger, so only data is taken.
        own = _is_users(type(item).__module__) or type(item).__module__.startswith("globalopt")
        slots = (name for kind in type(item).__mro__ for name in vars(kind).get("__slots__", ()))
        values = [*getattr(item, "__dict__", {}).values(), *(getattr(item, name, None) for name in slots)]
        own = own or isinstance(item, SimpleNamespace | Namespace)
        yield from (
            each for each in values if own or isinstance(each, int | float | str | np.ndarray | FunctionType)
        )


def _is_in_memory(array: object) -> bool:
    """A lazy array, such as Dask's or an HDF5 file's, would be loaded whole."""
    return type(array).__module__.partition(".")[0] in ("numpy", "pandas", "jax", "jaxlib", "torch")


def _named(namespace: Mapping[str, Any], names: Iterable[str], depth: int = 2) -> Iterator[object]:
    """The values of these names, also as attributes of the user's own modules."""
    for name in names:
        if isinstance(value := namespace.get(name), ModuleType):
            if depth and _is_users(value.__name__):
                yield from _named(vars(value), names, depth - 1)
        elif name in namespace:
            yield value


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return list(dict.fromkeys([*code.co_names, *inner]))


def _is_users(module: str | None) -> bool:
    top = str(module).partition(".")[0]
    if top == "globalopt" or top in sys.stdlib_module_names:
        return False
    return not str(getattr(sys.modules.get(str(module)), "__file__", "")).startswith(_INSTALLED)
