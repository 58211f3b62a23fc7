"""Sobol indices from a sampling plan's evaluations, with intervals that allow for the error of the model.

For a projection P onto the functions of some variables, and a model g with error r = f - g,

    |P f|^2 = |P g|^2 + 2 <P g, r> + |P r|^2.

An orthonormal expansion gives the first term exactly. Evaluations that the model has not seen estimate the second.
The third lies between 0 and |r|^2, and the interval takes in both ends. So a poor model widens an interval, and
does not misplace it.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..arrays import Integers, Matrix, Vector
from ..errors import InputError
from ..problem.encoding import Encoding
from ..problem.formulation import Formulation
from ..surrogates.chaos import Axis, Basis, Expansion
from .evaluation import Evaluation

# The other plans confound some effects with others, in a way that no test on their own points can show.
PLANS = ("sobol", "lhs", "hammersley", "factorial")
LEAST_EVALUATIONS, MAX_EVALUATIONS, MAX_VARIABLES = 16, 2000, 200
_CONFIDENCE = 0.95
_FOLDS, _FOLDS_OF_MANY, _MANY = 8, 4, 400
_SHOWN_VALUES = 16_000  # evaluations times responses, which bounds the time that a summary takes
_MAX_LEVELS = 200  # an ordered variable with more counts as continuous
_LEAST_ROOM = 0.2  # of the box, within the constraints; in less, the variables are far from independent
_POOR_FIT = 0.2
_SHARED_ERROR = (
    2.0  # the folds' models have most of their data in common, so their spread understates their error
)
_LEAST_WIDTH = 1e-6  # to each side


class Index(NamedTuple):
    """A share of the variance, and its 95% interval."""

    value: float
    low: float
    high: float

    def texts(self) -> tuple[str, str]:
        """The value and the interval to three decimals, its ends rounded outward."""
        low, high = math.floor(1000 * self.low) / 1000, math.ceil(1000 * self.high) / 1000
        return f"{self.value:.3f}", f"{low:.3f} to {high:.3f}"


@dataclass(frozen=True)
class SobolIndices:
    """How one response's variance splits among the variables.

    Attributes
    ----------
    first, total : dict
        By variable, an `Index` of `value`, `low` and `high`: the share that it explains alone, and with its
        interactions.
    unexplained : float
        The share of the variance that the model misses at evaluations that it has not seen, noise included.
    evaluations : int
        How many they rest on.
    notes : list of str
        What to bear in mind.
    """

    first: dict[str, Index]
    total: dict[str, Index]
    unexplained: float
    evaluations: int
    notes: list[str]

    def ranked(self) -> list[str]:
        """The variables, by falling total index."""
        return sorted(self.total, key=lambda name: -self.total[name].value)

    def summary(self) -> dict[str, Any]:
        """As JSON values."""
        kinds = {"first": self.first, "total": self.total}
        return vars(self) | {
            key: {name: each._asdict() for name, each in kinds[key].items()} for key in kinds
        }


class SobolAnalysis:
    """The variables are taken as independent, and each as uniform on its axis. Raises if no indices can be given."""

    def __init__(self, formulation: Formulation, evaluations: Sequence[Evaluation]) -> None:
        planned = [
            each for each in evaluations if each.origin in PLANS and not (each.repeat or each.fidelity)
        ]
        self._sample = sorted(planned, key=lambda each: each.number)[:MAX_EVALUATIONS]
        self._encoding = encoding = Encoding(formulation)
        if len(planned) < LEAST_EVALUATIONS:
            raise InputError(
                f"Sobol indices need {LEAST_EVALUATIONS} evaluations of one of the plans {', '.join(PLANS)}, "
                f"and this study has {len(planned)}."
            )
        if len(encoding.axes) > MAX_VARIABLES:
            raise InputError(f"Sobol indices take {MAX_VARIABLES} variables, not {len(encoding.axes)}.")
        self._notes: list[str] = []
        self._room = self._share_allowed()
        self._basis = Basis(self._axes())
        self._found: dict[str, SobolIndices] = {}

    def of(self, response: str) -> SobolIndices:
        if response not in self._found:
            self._found[response] = self._estimate(response)
        return self._found[response]

    def of_all(self, responses: Iterable[str], most: int | None = None) -> dict[str, SobolIndices]:
        """Leaves out those that have none. With `most` it stops at so many, or sooner in a large plan."""
        found: dict[str, SobolIndices] = {}
        for name in responses:
            if most is not None and len(found) >= min(most, _SHOWN_VALUES // len(self._sample)):
                break
            with suppress(InputError):
                found[name] = self.of(name)
        return found

    def _share_allowed(self) -> float:
        space, formulation = self._encoding.space, self._encoding.formulation
        if not (space.is_cut or formulation.known_constraints):
            return 1.0
        rng, points = np.random.default_rng(0), np.array([each.point for each in self._sample])
        # Each variable keeps its own values, and loses its ties to the others.
        mixed = np.take_along_axis(points, rng.integers(len(points), size=(2000, space.dimension)), axis=0)
        wide = (self._encoding.limits != [[0], [1]]).any()
        share = float(space.admits(mixed if wide else space.snap(rng.random(mixed.shape))).mean())
        if not all(each.can_be_evaluated for each in formulation.known_constraints):
            share = min(share, _share_covered(points, space.snap(rng.random((500, space.dimension)))))
        if share < _LEAST_ROOM:
            raise InputError(
                f"Sobol indices are for independent variables, and the constraints on them leave {share:.0%} of "
                f"the range. They need {_LEAST_ROOM:.0%}."
            )
        if share < 1:
            self._notes.append(
                f"The constraints rule out about {1 - share:.0%} of the range. The indices are for all of it, and "
                "assume that the response goes on smoothly there."
            )
        return share

    def _axes(self) -> list[Axis]:
        encoding, rng, axes = self._encoding, np.random.default_rng(0), []
        on_grid = all(each.origin == "factorial" for each in self._sample)
        absent = [encoding.conditions.absent(each.variables) for each in self._sample]
        for variable, given in zip(
            encoding.axes, np.array([each.point for each in self._sample]).T, strict=True
        ):
            # Where a variable does not exist, any value of it gives the same response.
            missing = np.array([variable.name in each for each in absent])
            column, count = np.where(missing, rng.random(len(given)), given), variable.positions
            if on_grid and not variable.choices and len(levels := np.unique(given[~missing])) > 1:
                places = np.where(
                    missing, rng.integers(len(levels), size=len(given)), levels.searchsorted(given)
                )
                axes.append(Axis(places, (levels - levels[0]) / np.ptp(levels)))
            elif variable.choices or 0 < count <= _MAX_LEVELS:
                axes.append(Axis(np.floor(column * count), np.linspace(0, 1, count), not variable.choices))
            elif variable.limits != (0, 1):
                low, high = given.min(), given.max()
                axes.append(Axis(np.where(missing, column, (given - low) / ((high - low) or 1.0))))
                ends = f"{variable.decode(low):.4g} to {variable.decode(high):.4g}"
                self._notes.append(
                    f'"{variable.name}" was sampled from {ends}, and the indices are for that range.'
                )
            else:
                axes.append(Axis(column))
        if on_grid:
            self._notes.append(
                "The indices are for the plan's own levels, and say nothing of values between them."
            )
        return axes

    def _estimate(self, response: str) -> SobolIndices:
        y = np.array(
            [math.nan if each.failed else each.responses.get(response, math.nan) for each in self._sample]
        )
        rows, notes = np.flatnonzero(~np.isnan(y)), list(self._notes)
        if len(rows) < LEAST_EVALUATIONS:
            raise InputError(
                f'Sobol indices need {LEAST_EVALUATIONS} values of "{response}", and it has {len(rows)}.'
            )
        y = y / (abs(y[rows]).max() or 1.0)
        if np.ptp(y[rows]) < 1e-14:
            raise InputError(f'"{response}" does not vary, so it has no Sobol indices.')
        if lost := len(y) - len(rows):
            notes.append(
                f"{lost} of {len(y)} evaluations gave no value. The indices assume that the response goes on "
                "smoothly there."
            )
        unseen = 1 - self._room * len(rows) / len(y)
        table, unexplained = _intervals(self._basis, (y - y[rows].mean()) / y[rows].std(), rows, unseen)
        if unexplained > _POOR_FIT:
            notes.append(
                f"{min(unexplained, 1):.0%} of the variance is noise, or detail that needs more evaluations, so the "
                "intervals are wide."
            )
        names = [axis.name for axis in self._encoding.axes]
        first, total = (
            {name: Index(*row) for name, row in zip(names, half.tolist(), strict=True)}
            for half in np.split(table, 2)
        )
        return SobolIndices(first, total, min(unexplained, 1.0), len(rows), notes)


def _share_covered(points: Matrix, anywhere: Matrix) -> float:
    """The share of the box that a sample fills, from how often a random point is as near to it as its own are."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    usual = np.median(tree.query(points, 2)[0][:, 1])
    return float(min(2 * np.mean(tree.query(anywhere)[0] <= usual), 1.0))


def _projections(basis: Basis, model: Expansion) -> Matrix:
    """For each term, whether it counts in each first-order index, in each total one, and in the whole variance."""
    involves = basis.involves(model.terms)
    alone = involves & (involves.sum(axis=1, keepdims=True) == 1)
    return np.column_stack([alone, involves, np.ones(len(involves))])


def _intervals(basis: Basis, y: Vector, rows: Integers, unseen: float) -> tuple[Matrix, float]:
    """Rows of value, low and high, for the first-order indices and then the total ones; and the unexplained share.

    `y` has unit variance, and `unseen` is the share of the range without values.
    """
    models, parts, squares = [], [], []
    for held in np.array_split(
        np.random.default_rng(0).permutation(rows), _FOLDS if len(rows) < _MANY else _FOLDS_OF_MANY
    ):
        models.append(model := basis.fit(y, np.setdiff1d(rows, held)))
        projections, terms = (
            _projections(basis, model),
            basis.values(model.terms)[:, held].T * model.coefficients,
        )
        errors = (y[held] - model.mean - terms.sum(axis=1))[:, None]
        parts.append(model.coefficients**2 @ projections + 2 * errors * (terms @ projections))
        squares.append(errors**2)
    explained, missed = np.vstack(parts), np.vstack(squares)
    variance = explained[:, -1:] + missed
    least, most = (_bound(explained[:, :-1] + missed * (side > 0), variance, side) for side in (-1, 1))

    # No evaluation shows the error in a corner or a failing region, but the models' disagreement hints at it.
    error = float(missed.mean())
    beyond = unseen * error + max(_SHARED_ERROR * _spread(models) - error, 0.0)
    turn = math.asin(math.sqrt(min(beyond, 1.0)))  # an error of that size turns f by at most this angle
    least, most = (
        np.sin(np.clip(np.arcsin(np.sqrt(bound)) + side * turn, 0, math.pi / 2)) ** 2
        for side, bound in ((-1, least), (1, most))
    )
    model = basis.fit(y, rows)
    shares = model.coefficients**2 @ _projections(basis, model)
    values = np.minimum(shares[:-1] / (shares[-1] or 1.0), 1.0)
    table = np.column_stack(
        [values, np.minimum(least, values) - _LEAST_WIDTH, np.maximum(most, values) + _LEAST_WIDTH]
    )
    return table.clip(0, 1), error


def _bound(parts: Matrix, whole: Matrix, side: int) -> Vector:
    """One end of the interval for the ratio of two means, by the delta method."""
    if (size := float(whole.mean())) <= 0:
        return np.full(parts.shape[1], float(side > 0))
    ratios = parts.mean(axis=0) / size
    deviations = (parts - ratios * whole) / size
    second, count = np.mean(deviations**2, axis=0) + 1e-100, len(parts)
    # A few large errors make the standard error itself uncertain: Satterthwaite's degrees of freedom.
    freedom = np.clip(2 * count / np.maximum(np.mean(deviations**4, axis=0) / second**2 - 1, 2), 2, count - 1)
    return np.asarray(
        np.clip(ratios + side * stdtrit(freedom, (1 + _CONFIDENCE) / 2) * np.sqrt(second / count), 0, 1)
    )


def _spread(models: Sequence[Expansion]) -> float:
    """The mean square, over the whole range, of their departures from their mean."""
    tables = [dict(zip(each.terms, each.coefficients, strict=True)) for each in models]
    terms = {term for table in tables for term in table}
    return float(np.var([[table.get(term, 0.0) for term in terms] for table in tables], axis=0, ddof=1).sum())
