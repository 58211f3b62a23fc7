"""Finds the evaluation of a design, so that none is simulated twice."""

import threading
from collections.abc import Hashable, Iterable

import numpy as np

from ...arrays import Vector
from ...problem.encoding import Encoding
from ...problem.variable import Value
from ...results.evaluation import ADDED, EARLIER, Evaluation


class DesignIndex:
    """Every evaluation that is finished, running or waiting to start, by `Evaluation.key`. It also numbers them.

    The study's own evaluation of a design takes the place of an earlier one.
    """

    def __init__(self, encoding: Encoding, evaluations: Iterable[Evaluation]) -> None:
        # A block of one-shot iterations enters its design in the thread that delivers it.
        self.lock = threading.RLock()
        self._encoding = encoding
        self._by_key: dict[Hashable, Evaluation] = {}
        self._by_point: dict[bytes, Hashable] = {}
        self._others: set[Hashable] = set()  # repeats, and evaluations of stand-ins
        self._last_number = 0
        for evaluation in evaluations:
            self.add(evaluation)

    def __len__(self) -> int:
        """The number of designs that the true simulation has had."""
        return len(self._by_key) - len(self._others)

    def add(self, evaluation: Evaluation) -> None:
        self._by_key[evaluation.key] = evaluation
        if evaluation.repeat or evaluation.fidelity:
            self._others.add(evaluation.key)
        self._last_number = max(self._last_number, evaluation.number)
        if evaluation.phase in ("start", EARLIER) or evaluation.origin in (EARLIER, ADDED):
            # Decoding rounds, so a design that was given by its values is only found by its own point.
            self._by_point[evaluation.point.tobytes()] = evaluation.key

    def new(
        self, variables: dict[str, Value], point: Vector, phase: str, origin: str = "", fidelity: str = ""
    ) -> Evaluation:
        evaluation = Evaluation(self.next_number(), variables, np.array(point, float), phase, origin)
        evaluation.fidelity = fidelity
        self.add(evaluation)
        return evaluation

    def repeat(self, known: Evaluation, phase: str, origin: str) -> Evaluation:
        """A new evaluation of a known design."""
        again = Evaluation(self.next_number(), known.variables, known.point, phase, origin, repeat=1)
        again.fidelity = known.fidelity
        while again.key in self._others:
            again.repeat += 1
        self.add(again)
        return again

    def next_number(self) -> int:
        with self.lock:
            self._last_number += 1
            return self._last_number

    def release(self, number: int) -> None:
        """Takes back a number that went unused, if it was the last."""
        with self.lock:
            self._last_number -= self._last_number == number

    def same_as(self, evaluation: Evaluation) -> Evaluation | None:
        return self._by_key.get(evaluation.key) or self.at(evaluation.point)

    def design_at(self, point: Vector) -> dict[str, Value]:
        given = self._by_key.get(self._by_point.get(point.tobytes()))
        return given.variables if given else self._encoding.decode(point)

    def at(
        self, point: Vector, variables: dict[str, Value] | None = None, fidelity: str = ""
    ) -> Evaluation | None:
        """`variables` are from `design_at`, where the caller has them."""
        return self._by_key.get(Evaluation.key_of(variables or self.design_at(point), fidelity=fidelity))

    def forget(self, evaluations: Iterable[Evaluation]) -> None:
        for evaluation in evaluations:
            if self._by_key.get(evaluation.key) is evaluation:
                del self._by_key[evaluation.key]
