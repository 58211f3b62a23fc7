"""Damped Newton's method for states, with continuation.

There is one iteration. What counts as progress is left to a subclass, since no one test suits all equations: a
correction's size needs no units, but a moving shock raises it, and with a strong one only time steps find the way.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from globalopt.plugin import Vector

from .sparse import Factorization

# Corrections, as shares of the state: one that is negligible, and one below which rounding may end all progress.
CORRECTION_TOLERANCE = 1e-13
_ROUNDING = 1e-8
_OWN_TOLERANCE = 1e-7  # of an entry's correction, as a share of that entry
# A step need only improve on the worst of the last few residuals: a shock raises it on its way across a cell.
_MEMORY = 4


class NonlinearSystem(NamedTuple):
    residual: Callable[[Vector], Vector]
    factorize: Callable[[Vector], Factorization]  # the Jacobian at a state


class DampedNewton(ABC):
    """One attempt from `state`, of at most `limit` steps. Each is halved until it is taken."""

    def __init__(self, state: Vector, limit: int, shortest_step: float) -> None:
        self.state, self._limit, self._shortest_step = state, limit, shortest_step
        self.iterations, self.converged, self.failure = 0, False, ""

    def run(self) -> bool:
        """Whether it converged. If not, `failure` says why."""
        while not (self.converged or self.failure) and self.iterations < self._limit:
            self.iterations += 1
            step, length = self._step(), 1.0
            while length and not self.failure and not self._take(step, length):
                length = length / 2 if length / 2 >= self._shortest_step else 0.0
            self._adapt(length)
        if not (self.converged or self.failure):
            self.failure = f"the state did not converge in {self._limit} Newton iterations"
        return self.converged

    @abstractmethod
    def _step(self) -> Vector: ...

    @abstractmethod
    def _take(self, step: Vector, length: float) -> bool:
        """Moves by this share of the step if that is progress, and notes convergence."""

    def _adapt(self, length: float) -> None:
        """Follows each line search. `length` is zero if that failed."""
        if not length:
            self.failure = "the state did not converge: Newton's method stalled"


Attempt = TypeVar("Attempt", bound=DampedNewton)


def run_in_turn(attempts: Iterable[Attempt]) -> list[Attempt]:
    """The attempts up to the first that converges. A generator makes the later ones only if they are needed."""
    tried = []
    for attempt in attempts:
        tried.append(attempt)
        if attempt.run():
            break
    return tried


class ErrorOrientedNewton(DampedNewton):
    """Progress is a smaller next correction (Deuflhard's natural monotonicity), whatever the equations' units."""

    def __init__(self, system: NonlinearSystem, state: Vector, limit: int = 100) -> None:
        super().__init__(state, limit, shortest_step=1e-10)
        self._system, self._residual = system, system.residual(state)
        self._floor = CORRECTION_TOLERANCE * _largest(state)  # for a solution that is zero
        self._scales: Vector | None = None  # of the entries, once the large ones have converged
        if not np.isfinite(self._residual).all():
            self.failure = "the residual is not finite where Newton's method starts"

    def _step(self) -> Vector:
        self._factors = self._system.factorize(self.state)
        step = -self._factors.solve(self._residual)
        if not np.isfinite(step).all():
            self.failure = "the state Jacobian is singular, or not finite"
        return step

    def _take(self, step: Vector, length: float) -> bool:
        state = self.state + length * step
        self._residual = self._system.residual(state)
        correction = -self._factors.solve(self._residual)
        if not self._norm(correction) <= (1 - length / 4) * self._norm(step):
            if not self._is_within(_ROUNDING, step, self.state):
                return False
            self.converged = not self._rescales(self.state, step)
            return self.converged or self._take(step, length)
        settled = length == 1 and self._is_within(CORRECTION_TOLERANCE, correction, state)
        self.converged = settled and not self._rescales(state, correction)
        self.state = state + correction if self.converged else state
        return True

    def _adapt(self, length: float) -> None:
        # Rounding inside the equations can stall the small entries, however the state is changed.
        if not length and self._scales is not None and not self.failure:
            self.converged = True
        else:
            super()._adapt(length)

    def _rescales(self, state: Vector, correction: Vector) -> bool:
        """Gives small entries units of their own, if the large ones hide that they still move.

        A pressure in pascals hides a displacement in metres. An entry that is zero also moves, but only by
        rounding, which a change in the state's last digits shows.
        """
        sizes, changes, largest = np.abs(state + correction), np.abs(correction), _largest(state)
        moving = (changes > _OWN_TOLERANCE * sizes) & (sizes > 1e-3 * changes)
        if self._scales is not None or largest <= self._floor or not moving.any():
            return False
        noise = np.full(len(state), CORRECTION_TOLERANCE * _largest(correction))
        for shares in np.random.default_rng(0).uniform(-1e-12, 1e-12, (2, len(state))):
            noise += np.abs(correction + self._factors.solve(self._system.residual(state * (1 + shares))))
        if not (moving := moving & (changes > 1e4 * noise)).any():
            return False
        # With this floor, rounding stays below the size at which a stall is convergence.
        units = np.maximum(sizes[moving], 100 * noise[moving] / _ROUNDING)
        self._scales = np.ones(len(state))
        self._scales[moving] = np.maximum(largest / units, 1)
        return True

    def _norm(self, change: Vector) -> float:
        return _largest(change if self._scales is None else self._scales * change)

    def _is_within(self, share: float, change: Vector, state: Vector) -> bool:
        return self._norm(change) <= share * max(_largest(state), self._floor)


class NonmonotoneNewton(DampedNewton):
    """Progress is a 2-norm of the residual below the largest of the last few. It ends within `tolerance`."""

    def __init__(
        self,
        system: NonlinearSystem,
        state: Vector,
        tolerance: float,
        limit: int,
        shortest_step: float = 1 / 64,
    ) -> None:
        super().__init__(state, limit, shortest_step)
        self._system, self._tolerance, self._residual = system, tolerance, system.residual(state)
        self.norms = [float(np.linalg.norm(self._residual))]
        self.converged = self.norms[0] <= tolerance
        if not np.isfinite(self.norms[0]):
            self.failure = "the residual is not finite where Newton's method starts"

    def _step(self) -> Vector:
        return -self._system.factorize(self.state).solve(self._residual)

    def _take(self, step: Vector, length: float) -> bool:
        residual = self._system.residual(state := self.state + length * step)
        if taken := (norm := float(np.linalg.norm(residual))) < max(self.norms[-_MEMORY:]):
            self.state, self._residual, self.converged = state, residual, norm <= self._tolerance
            self.norms.append(norm)
        return taken


def _largest(vector: Vector) -> float:
    return float(np.abs(vector).max())
