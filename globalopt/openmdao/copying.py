"""Takes an OpenMDAO problem to another process.

One that is set up does not pickle: it has weak references, factorizations, and arrays that are views of each other.
So all that `setup` makes is dropped or made again, and the values are put back afterwards.
"""

import io
import pickle
import sqlite3
import weakref
from types import GeneratorType
from typing import Any

from openmdao.core.conn_graph import AllConnGraph, NodeAttrs
from openmdao.recorders.recording_manager import RecordingManager
from openmdao.utils.options_dictionary import OptionsDictionary
from openmdao.vectors.vector import Vector
from scipy.sparse.linalg import SuperLU

from ..simulation.worker.pickling import ValuePickler, pack

_DROPPED = (SuperLU, sqlite3.Connection, GeneratorType, Vector, AllConnGraph, NodeAttrs, io.IOBase)


class _Pickler(ValuePickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, weakref.ref):
            return (_nothing, ()) if obj() is None else (weakref.ref, (obj(),))
        if isinstance(obj, OptionsDictionary):  # it would leave out the options that recorders skip
            return object.__new__, (type(obj),), vars(obj)
        if isinstance(obj, RecordingManager):  # only the coordinator records
            return RecordingManager, ()
        if isinstance(obj, _DROPPED) and not _is_standard_stream(obj):
            return _nothing, ()
        return super().reducer_override(obj)


def _is_standard_stream(obj: Any) -> bool:
    return getattr(obj, "name", None) in ("<stdout>", "<stderr>") if isinstance(obj, io.IOBase) else False


def _nothing() -> None:
    return None


def values_of(problem: Any) -> dict[str, Any]:
    model = problem.model
    return {
        kind: (
            getattr(model, f"_{kind}").asarray(copy=True),
            dict((getattr(model, f"_discrete_{kind}") or {}).items()),
        )
        for kind in ("inputs", "outputs")
    }


def restore(problem: Any, values: dict[str, Any]) -> None:
    model = problem.model
    for kind, (numbers, discrete) in values.items():
        getattr(model, f"_{kind}").set_val(numbers)
        for name, value in discrete.items():
            getattr(model, f"_discrete_{kind}")[name] = value


def dumps(problem: Any) -> bytes:
    made = problem._metadata
    options = {"force_alloc_complex": made["force_alloc_complex"], "derivatives": made["use_derivatives"]}
    return pack((problem, options | {"mode": problem._orig_mode}, values_of(problem)), _Pickler)


def loads(packed: bytes) -> Any:
    problem, options, values = pickle.loads(packed)
    problem._reports = []  # they would overwrite the coordinator's
    problem.setup(check=False, **options)
    problem.final_setup()
    restore(problem, values)
    return problem
