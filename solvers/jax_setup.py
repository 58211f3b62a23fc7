"""JAX as the solvers need it: double precision, and compiled code kept on disk. Import JAX from here."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

__all__ = ["DERIVATIVE_OPTIONS", "Array", "Traceable", "jax", "jnp"]

# NumPy arrays and JAX's tracers pass through the same formulas.
Array: TypeAlias = Any


def _keep_compiled_code() -> None:
    """Lets a new worker load what another has compiled, unless the user has chosen a cache already."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "globalopt" / "jax"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # a compute node may have no home to write to
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def _keep_to_share_of_cores() -> None:
    """XLA sizes its thread pool by a variable of its own, and ignores the one that a worker sets."""
    if (threads := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(threads) > 0:
        os.environ.setdefault("NPROC", threads)


def _older_code_generator() -> dict[str, Any]:
    """While XLA has it: it compiles derivatives in half the time, and some then run four times faster."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


jax.config.update("jax_enable_x64", True)
_keep_to_share_of_cores()
_keep_compiled_code()

# The `compiler_options` of a long derivative that no other compiled function calls.
DERIVATIVE_OPTIONS = _older_code_generator()


class Traceable:
    """An object that can be an argument of a compiled function, as `self` of a `jax.jit` method is.

    Attributes made of arrays and floats (alone, or in tuples, dicts and other Traceables) are passed as data,
    so one compilation serves every mesh of a size. The others are constants, and must be hashable. Compiled code
    does not see those that the class or a base names in `_untraced`.
    """

    _untraced: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        cls._untraced = tuple({name for base in cls.__mro__ for name in vars(base).get("_untraced", ())})

        def rebuild(fixed: Any, data: Any) -> Traceable:
            instance = object.__new__(cls)
            names, constants = fixed
            vars(instance).update(constants)
            vars(instance).update(zip(names, data, strict=True))
            return instance

        jax.tree_util.register_pytree_node(cls, _split, rebuild)


def _split(instance: Traceable) -> tuple[Any, Any]:
    """Runs at every compiled call."""
    data, constants = {}, []
    for name, value in vars(instance).items():
        if name in instance._untraced:
            continue
        if _is_data(value.__class__) or all(map(_is_data, map(type, jax.tree_util.tree_leaves(value)))):
            data[name] = value
        else:
            constants.append((name, value))
    return tuple(data.values()), (tuple(data), tuple(constants))


@lru_cache  # a test for `jax.Array` is slow
def _is_data(kind: type) -> bool:
    return issubclass(kind, jax.Array | jax.core.Tracer | np.ndarray | float | Traceable)
