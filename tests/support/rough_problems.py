"""Random convex problems with known optima, made awkward as real simulations are."""

from dataclasses import dataclass, replace

import numpy as np

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.strategy import Task

from .drive import drive
from .refining import chance

FLAWS = ("none", "valley", "kink", "kinked constraint", "rounded", "noisy", "scattered", "outage", "region")


@dataclass
class Attempt:
    converged: bool
    reason: str
    excess: float  # over the true minimum, in the units of an objective of about 1
    nearby_gain: float  # of a feasible point within a hundredth of the range
    simulations: int


class RoughProblem:
    """In z, about [0, 1] for each variable, the minimum is 0 at `best`. The box may be far wider."""

    def __init__(self, seed, flaw):
        rng = self.rng = np.random.default_rng(seed)
        self.flaw, n = flaw, int(rng.integers(2, 6))
        self.best, self.start = rng.uniform(0.25, 0.75, n), rng.uniform(0.05, 0.95, n)
        self.width = np.where(rng.random(n) < 0.5, 1.0, 10.0 ** rng.choice([0, 0, 2, 4]))
        self.factor, self.limit_factor = 10.0 ** rng.uniform(-8, 8), 10.0 ** rng.uniform(0, 5)
        self.offset = rng.choice([0.0, 1.0, -100.0])
        turn = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.7 else np.eye(n)
        self.root = (
            np.geomspace(1, 10 ** rng.uniform(*((1.5, 3) if flaw == "valley" else (0, 1))), n)[:, None] * turn
        )
        self.kinks = rng.normal(size=(rng.integers(1, n), n)) * 10 ** rng.uniform(-1, 1.5)
        count = rng.integers(flaw == "kinked constraint", 3)
        self.normals, self.multipliers = rng.normal(size=(count, n)), rng.uniform(0.2, 2, count)
        self.gradients, self.digits = bool(rng.integers(2)), int(rng.integers(4, 10))
        self.outage, self.wall, self.calls = rng.integers(3, 60), rng.normal(size=n), 0

    def true(self, z):
        """The objective and the inequalities, and their gradients."""
        d = z - self.best
        r, pull = self.root @ d, self.multipliers @ self.normals
        values = np.append(r @ r + (d**4).sum() - pull @ d, self.normals @ d + 0.3 * d @ d)
        slopes = np.vstack([2 * self.root.T @ r + 4 * d**3 - pull, self.normals + 0.6 * d])
        if "kink" in self.flaw:
            row, size = (0, 1.0) if self.flaw == "kink" else (1, 0.3 / np.abs(self.kinks).max())
            values[row] += size * np.abs(self.kinks @ d).sum()
            slopes[row] += size * np.sign(self.kinks @ d) @ self.kinks
        return values, slopes

    def design(self, x):
        return 0.5 + (x - 0.5) * self.width

    def values(self, x):
        z, self.calls = self.design(x), self.calls + 1
        values = self.true(z)[0]
        values[0] += self.offset
        if self.flaw == "rounded":
            values = np.array([float(f"{value:.{self.digits}g}") for value in values])
        if self.flaw == "noisy":
            values[0] += 10.0**-self.digits * chance(x).normal()
        if self._fails(x, z):
            return np.nan
        return self.factor * values[0], self.limit_factor * values[1:], ()

    def _fails(self, x, z):
        if self.flaw == "region":
            side = np.sign(self.wall @ (self.start - self.best))
            return side * self.wall @ (z - 0.8 * self.best - 0.2 * self.start) < 0
        scattered = self.flaw == "scattered" and chance(x).random() < 0.25
        return scattered or (self.flaw == "outage" and self.calls > self.outage)

    def jacobian(self, x):
        slopes = self.true(self.design(x))[1] * self.width
        return slopes * np.append(self.factor, np.full(len(self.multipliers), self.limit_factor))[:, None]

    def run(self, method, budget=400, hands_over=True):
        start, space = 0.5 + (self.start - 0.5) / self.width, Space.box(len(self.start))
        squares = method in ("gauss-newton", "gmres")
        task = Task(space, budget, self.rng, start, 1, self.gradients, True, squares, scales=1 / self.width)
        refiner = resolve(method)(task)
        refiner.hands_over = hands_over
        if squares:
            self._as_squares(refiner)
        run = drive(refiner, task, self.values, self.jacobian)
        if not refiner.optima:
            return Attempt(False, refiner.done, np.inf, 0.0, len(run.simulated))
        optimum = refiner.optima[0]
        z = self.design(optimum.x)
        # The problem is convex, so the way to the minimum is feasible and falls at least linearly.
        toward = z + (self.best - z) * min(1.0, 0.01 / (np.abs(self.best - z).max() + 1e-300))
        excess = self.true(z)[0][0]
        return Attempt(
            optimum.converged, optimum.reason, excess, excess - self.true(toward)[0][0], len(run.simulated)
        )

    def _as_squares(self, refiner):
        """Gives the refiner residuals, whose squares sum to the objective plus a constant."""
        tell = refiner.tell

        def with_residuals(outcome):
            if not outcome.failed:
                scaled = np.sqrt(self.factor) * self.root
                first = 0.5 * scaled @ (self.design(outcome.x) - self.best)
                total = outcome.objective + self.factor * (20 - self.offset)
                last = np.sqrt(max(total - first @ first, 0.0))
                outcome = replace(outcome, objective=total, residuals=np.append(first, last))
            tell(outcome)

        refiner.tell = with_residuals
