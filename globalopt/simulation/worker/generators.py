"""Keeps the processes that run one model from drawing the same random numbers.

Each process starts with a copy of the model's generators, or seeds them alike as it imports the model. An
unseeded generator simply gets fresh entropy. A seeded one may give noise, or something that every process must
agree on, such as a random matrix that is built on first use. So it is left alone until it has been used once.
"""

import gc
import hashlib
import pickle
import random
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

from numpy.random import BitGenerator, RandomState, SeedSequence, mtrand

from ...results.evaluation import CONTROL
from ..job import Job

Source: TypeAlias = BitGenerator | RandomState | SeedSequence | random.Random

# NumPy takes 128 bits from the system for an unseeded generator. Fewer than this are someone's choice.
_ENTROPY_BITS = 96

_REMEDY = (
    "For noise, make a generator inside the simulation, or use an unseeded numpy.random.default_rng(). "
    "For numbers that must be the same each time, seed a generator inside the simulation, or draw them beforehand."
)
SHARED = (
    "The simulation draws from a random generator that outlives an evaluation and may be seeded. Every worker "
    "process gets the same numbers in the first evaluation that uses it, and other numbers in each later one. "
    + _REMEDY
)
DRAWN_ONCE = (
    "The simulation drew from an unseeded random generator in a worker's first evaluation, and not in its second. "
    "If it keeps those numbers, each worker has a different model. " + _REMEDY
)
REPLAYED = (
    "The simulation draws from a random generator that outlives an evaluation. If that was seeded as for an "
    "earlier run of this study, it now repeats that run's numbers. " + _REMEDY
)


@dataclass
class _Watched:
    source: Source
    initial: bytes
    used: bool = False

    def check(self) -> bool:
        """Whether it has been used since it was found."""
        self.used = self.used or _state(self.source) != self.initial
        return self.used


class Generators:
    """Those of a process that does nothing but run one model. Make this before the model is loaded."""

    def __init__(self) -> None:
        self._python_state = _state(_python_generator())
        self._known: dict[int, Source] = {}
        self._seeded: list[_Watched] = []
        self._unseeded: list[_Watched] = []
        self._evaluations = self._modules = 0
        self._had_jax = False

    def find(self) -> None:
        """Takes in those that are new, wherever the model keeps them."""
        self._modules, self._had_jax = len(sys.modules), "jax" in sys.modules
        for source in _sources():
            untouched = source is _python_generator() and _state(source) == self._python_state
            if id(source) in self._known or untouched:
                continue
            self._known[id(source)] = source
            if _unseeded(source):
                _reseed(source, secrets.randbits(128))
                self._unseeded += _watch([source])
            else:
                self._seeded += _watch([source])

    def before(self, job: Job) -> None:
        """The stream follows from the seed and the job, so it is the same on any worker and new after a resume."""
        for each in self._seeded:
            if each.used:
                key = (
                    repr((job.number, job.phase == "gradient", job.attempt)).encode() + job.condition.encode()
                )
                if job.phase == CONTROL:  # they all have one number
                    key = secrets.token_bytes()
                _reseed(each.source, int.from_bytes(hashlib.sha256(each.initial + key).digest()))

    def after(self, job: Job) -> str | None:
        """A warning, where the model's intent cannot be known."""
        warning = SHARED if sum(each.check() for each in self._seeded) else None
        if job.phase == "gradient":
            return warning
        self._evaluations += 1
        if self._evaluations == 1:
            self._known[id(_python_generator())] = _python_generator()  # a draw now is no sign of a seed
            # One that the evaluation has seeded gives the same numbers on every worker.
            drawn = _watch(each.source for each in self._unseeded if each.check() and _unseeded(each.source))
            if "jax" in sys.modules and not self._had_jax:  # it draws from NumPy's own as it is imported
                drawn = [each for each in drawn if each.source is not mtrand._rand]
            self.find()
            self._unseeded = drawn
        elif self._evaluations == 2 and not all(each.check() for each in self._unseeded):
            warning = DRAWN_ONCE
        elif len(sys.modules) != self._modules:
            self.find()
        return warning


def watch_for_replay() -> Callable[[], str | None]:
    """For a model in the user's own process, whose generators stay as they are. Call the result after a job."""
    watched = _watch(source for source in _sources() if not _unseeded(source))
    return lambda: REPLAYED if any(each.check() for each in watched) else None


def _watch(sources: Iterable[Source]) -> list[_Watched]:
    return [_Watched(source, _state(source)) for source in sources]


def _python_generator() -> random.Random:
    """The one behind the functions of `random`."""
    generator: random.Random = random.seed.__self__  # type: ignore[attr-defined]
    return generator


def _sources() -> list[Source]:
    """The collector knows them all: in globals, closures, attributes and imported modules."""
    kinds = (BitGenerator, RandomState, SeedSequence, random.Random)
    # By type, since `isinstance` would wake lazy proxies.
    found = [each for each in gc.get_objects() if issubclass(type(each), kinds)]
    skipped = {id(each._bit_generator) for each in found if isinstance(each, RandomState)}
    skipped.add(id(getattr(getattr(tempfile, "_name_sequence", None), "_rng", None)))  # it names files
    return [each for each in found if id(each) not in skipped and not isinstance(each, random.SystemRandom)]


def _unseeded(source: Source) -> bool:
    """False where it cannot be told, as for Python's generator, which keeps no record of its seed."""
    if isinstance(source, RandomState):
        source = source._bit_generator
    entropy = getattr(source.seed_seq, "entropy", None) if isinstance(source, BitGenerator) else None
    return isinstance(entropy, int) and entropy.bit_length() > _ENTROPY_BITS


def _state(source: Source) -> bytes:
    if isinstance(source, random.Random):
        return pickle.dumps(source.getstate())
    return pickle.dumps(source.get_state(legacy=False) if isinstance(source, RandomState) else source.state)


def _reseed(source: Source, seed: int) -> None:
    """In place, since the model holds it."""
    if isinstance(source, random.Random):
        source.seed(seed)
    elif isinstance(source, SeedSequence):  # used by spawning from it
        SeedSequence.__init__(source, seed, pool_size=source.pool_size)
    elif isinstance(source, RandomState):  # this also drops the normal variate that it has in hand
        source.set_state(RandomState(type(source._bit_generator)(seed)).get_state(legacy=False))
    else:
        source.state = type(source)(seed).state
