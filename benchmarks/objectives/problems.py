"""Problems on the unit box, and the best fronts known for them."""

import csv
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import moocore
import numpy as np

RESULTS = Path(__file__).parent / "results"
_FRONTS = RESULTS / "fronts.csv"
# These have their Pareto set at the centre of the box, which globalopt tries early. A power moves it to 0.63.
_CENTRED, _POWER = ("dtlz2", "dtlz5"), 1.5
REFERENCE = 1.1  # on each objective, where the best front known runs from 0 to 1


@dataclass(frozen=True)
class Case:
    """`name` is pymoo's, or "coco" with the number of a bi-objective function."""

    name: str
    variables: int
    objectives: int = 2

    @property
    def key(self):
        return f"{self.name} {self.variables}x{self.objectives}"

    @property
    def budget(self):
        return self.variables * (20 if self.variables < 4 else 15 if self.variables < 5 else 10)

    @cached_property
    def _problem(self):
        if self.name.startswith("coco"):
            import cocoex

            options = f"dimensions:{self.variables} function_indices:{self.name[4:]} instance_indices:1"
            suite = cocoex.Suite("bbob-biobj", "", options)
            return suite[0], suite
        from pymoo.problems import get_problem

        sizes = {"n_var": self.variables} if self.name.startswith(("zdt", "dtlz", "wfg", "mw")) else {}
        sizes |= {"n_obj": self.objectives} if self.name.startswith(("dtlz", "wfg")) else {}
        return get_problem(self.name, **sizes)

    @property
    def constraints(self):
        return 0 if self.name.startswith("coco") else self._problem.n_ieq_constr

    def values(self, x):
        """A row for each point: the objectives, and then constraints that must not be positive."""
        x = np.atleast_2d(x)
        if self.name.startswith("coco"):
            return np.array([self._problem[0](10 * each - 5) for each in x])
        problem = self._problem
        if self.name in _CENTRED:
            x = np.hstack([x[:, : self.objectives - 1], x[:, self.objectives - 1 :] ** _POWER])
        with np.errstate(divide="ignore"):
            parts = problem.evaluate(problem.xl + x * (problem.xu - problem.xl), return_values_of=["F", "G"])
        return np.hstack(parts).clip(-1e12, 1e12)

    def jacobian(self, x):
        """By differences that stay inside the box, in place of an adjoint."""
        steps = 1e-6 * np.eye(len(x))
        ahead, behind = np.minimum(x + steps, 1), np.maximum(x - steps, 0)
        return (self.values(ahead) - self.values(behind)).T / (ahead - behind).diagonal()

    def missing(self, values):
        """The share of the best known hypervolume that these evaluations lack."""
        ideal, nadir, volume = self._known
        return 1 - _volume(self._feasible(values), ideal, nadir) / volume

    def _feasible(self, values):
        values = np.reshape(values, (-1, self.objectives + self.constraints))
        return values[(values[:, self.objectives :] <= 1e-6).all(axis=1), : self.objectives]

    @cached_property
    def _known(self):
        rows = dict(csv.reader(_FRONTS.read_text().splitlines())) if _FRONTS.exists() else {}
        if self.key not in rows:
            front = self._best_front()
            ideal, nadir = front.min(axis=0), front.max(axis=0)
            rows[self.key] = " ".join(
                f"{each:.10g}" for each in (*ideal, *nadir, _volume(front, ideal, nadir))
            )
            with _FRONTS.open("a", newline="") as file:
                csv.writer(file, lineterminator="\n").writerow([self.key, rows[self.key]])
        *corners, volume = map(float, rows[self.key].split())
        return *np.reshape(corners, (2, -1)), volume

    def _best_front(self):
        """ZDT's and DTLZ's Pareto sets are known. For the others, differential evolution with 200,000 evaluations."""
        rng, n, m = np.random.default_rng(0), self.variables, self.objectives
        if self.name.startswith(("zdt", "dtlz")):
            x = rng.uniform(-0.02, 1.02, (20_000, n)).clip(0, 1)
            x[:, m - 1 :] = 0.5 ** (1 / _POWER) if self.name in _CENTRED else 0.0
            return moocore.filter_dominated(self.values(x).round(12))
        x = rng.random((20_000, n))
        values = self.values(x)
        for _ in range(180):
            feasible = (values[:, m:] <= 0).all(axis=1)
            x, values = x[feasible], values[feasible]
            # A trade-off of over 10,000 to 1 counts as dominated, or such a point would set the scale.
            ranked = values[:, :m] / np.subtract(*np.quantile(values[:, :m], [0.95, 0.05], axis=0))
            kept = moocore.is_nondominated(ranked + 1e-4 * ranked.sum(axis=1, keepdims=True))
            x, values = x[kept], values[kept]
            ends = np.repeat(values[:, :m].argmin(axis=0), 50)
            parents = x[np.append(ends, rng.integers(len(x), size=1000 - len(ends)))]
            steps = np.subtract(*x[rng.integers(len(x), size=(2, 1000))])
            steps += rng.standard_normal(steps.shape) * (rng.random(steps.shape) < 0.5 / n)
            steps += rng.standard_normal(steps.shape) * (rng.random((1000, 1)) < 0.2)
            children = (parents + 10 ** rng.uniform(-3, 0, (1000, 1)) * steps).clip(0, 1)
            front = values[:, :m]
            x, values = np.vstack([x, children]), np.vstack([values, self.values(children)])
        return front


def _volume(points, ideal, nadir):
    points = (points - ideal) / (nadir - ideal)
    return moocore.hypervolume(points, ref=np.full(len(ideal), REFERENCE)) if len(points) else 0.0


# COCO's are every eleventh function from the second on, up to the 24th.
SUITES = {
    "ZDT": [Case("zdt1", 5), Case("zdt3", 5)],
    "DTLZ": [Case("dtlz2", 5, 3), Case("dtlz7", 5)],
    "COCO": [Case(f"coco{number}", 3 if number > 20 else 5) for number in (2, 13, 24)],
    "constrained": [Case("welded_beam", 4), Case("truss2d", 3)],
}
GRADIENTS = [Case("coco2", 10), Case("coco13", 10)]
# Defaults are chosen on these alone.
TUNING = [
    *(Case(f"coco{number}", size) for number, size in ((1, 5), (5, 3), (11, 3), (20, 5), (28, 3), (36, 5))),
    *(Case("zdt6", 4), Case("dtlz5", 5, 3), Case("kursawe", 3)),
    *(Case("bnh", 2), Case("tnk", 2), Case("osy", 6)),
    *(Case("coco11", 10), Case("coco28", 10), Case("dtlz5", 15, 3)),
]
