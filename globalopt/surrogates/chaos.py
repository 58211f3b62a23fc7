"""Sparse expansions in orthonormal polynomials (polynomial chaos), whose coefficients split the variance."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import helmert

from ..arrays import Integers, Mask, Matrix, Vector

# A product of one function on each of a few axes, as (axis, function) in the order of the axes. Functions count from 1.
Term: TypeAlias = tuple[tuple[int, int], ...]

_DEGREE = 16
_CANDIDATES = 600  # of each kind: terms in one, two and three variables, and neighbours of chosen terms
_MOST_TERMS, _MOST_SHARE = 150, 0.6  # of the points
_ROUNDS = 4  # each starts from the neighbours of the terms that the last one chose
_PARTNERS = 10  # the variables with the most effect, which may join any chosen term
_PATIENCE = 10  # terms that are added in vain before the selection ends
_EXACT = 1e-24  # of the sum of squares: what is left below this is rounding


class Axis(NamedTuple):
    """A variable's values at the points: uniform on [0, 1], or else the indices of `levels` that are equally likely."""

    values: Vector
    levels: Vector | None = None  # their places on [0, 1]
    ordered: bool = True

    def functions(self) -> Matrix:
        """At each point, orthonormal functions with zero mean."""
        if self.levels is None:
            return np.asarray(
                (legvander(2 * self.values - 1, _DEGREE) * np.sqrt(2 * np.arange(_DEGREE + 1) + 1))[:, 1:]
            )
        count = len(self.levels)
        if self.ordered:
            table = np.linalg.qr(legvander(2 * self.levels - 1, min(count - 1, _DEGREE)))[0][:, 1:]
        else:
            table = helmert(count).T
        return np.asarray(math.sqrt(count) * table[self.values.astype(int)])


class Expansion(NamedTuple):
    mean: float
    terms: list[Term]
    coefficients: Vector  # the square of each is its term's share of the variance


class Basis:
    """The terms' values at a set of points."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self._tables = [np.ascontiguousarray(axis.functions().T) for axis in axes]
        self._sizes = [len(table) for table in self._tables]
        self._ordered = [axis.ordered for axis in axes]
        self._points = len(axes[0].values)
        self._first = list(self._first_terms())
        self._first_values = self.values(self._first)

    def values(self, terms: Sequence[Term]) -> Matrix:
        """A row for each term."""
        table = np.ones((len(terms), self._points))
        for row, term in zip(table, terms, strict=True):
            for axis, function in term:
                row *= self._tables[axis][function - 1]
        return table

    def involves(self, terms: Sequence[Term]) -> Mask:
        """For each term, the axes that it depends on."""
        table = np.zeros((len(terms), len(self._tables)), np.bool_)
        for row, term in zip(table, terms, strict=True):
            row[[axis for axis, _ in term]] = True
        return table

    def fit(self, y: Vector, rows: Integers) -> Expansion:
        """To `y` at these of the points. Terms are chosen one by one, and a complex one must explain more."""
        chosen: list[Term] = []
        best, neighbours = -math.inf, list(chosen)
        for _ in range(_ROUNDS):
            terms = [*self._first, *neighbours]
            table = np.vstack([self._first_values[:, rows], self.values(neighbours)[:, rows]])
            picked, score = _select(table, y[rows], np.array([self._penalty(term) for term in terms]))
            if score <= best + 1:
                break
            best, chosen = score, [terms[each] for each in picked]
            neighbours = self._neighbours(chosen)
        columns = np.vstack([np.ones(len(rows)), self.values(chosen)[:, rows]]).T
        mean, *coefficients = np.linalg.lstsq(columns, y[rows])[0]
        return Expansion(float(mean), chosen, np.array(coefficients))

    def _penalty(self, term: Term) -> float:
        """Twice the logarithm of how many terms are as simple, as in the risk inflation criterion."""
        count = 2.0
        for axis, function in term:
            count *= len(self._sizes) * (function if self._ordered[axis] else self._sizes[axis])
        return 2 * math.log(count)

    def _first_terms(self) -> Iterator[Term]:
        n = len(self._sizes)
        for order, most in ((1, _DEGREE), (2, 4), (3, 2)):
            degree = min(most, int((_CANDIDATES / max(math.comb(n, order), 1)) ** (1 / order)))
            for axes in combinations(range(n), order) if degree or order == 1 else ():
                sizes = [self._sizes[axis] for axis in axes]
                if order > 1 or self._ordered[axes[0]]:
                    sizes = [min(size, max(degree, 2 * (order == 1))) for size in sizes]
                for functions in product(*(range(1, size + 1) for size in sizes)):
                    yield tuple(zip(axes, functions, strict=True))

    def _neighbours(self, chosen: Sequence[Term]) -> list[Term]:
        """The chosen terms, and those that differ on one axis. Two degrees apart too, for even or odd responses."""
        partners = list(dict.fromkeys(axis for term in chosen for axis, _ in term))[:_PARTNERS]
        found = dict.fromkeys(chosen)
        for term in chosen:
            own = dict(term)
            for axis in {*own, *partners}:
                at, size = own.get(axis, 0), self._sizes[axis]
                for function in (
                    range(max(at - 2, 0), min(at + 2, size) + 1) if self._ordered[axis] else range(size + 1)
                ):
                    found[tuple(pair for pair in sorted((own | {axis: function}).items()) if pair[1])] = None
        first = {(), *self._first}
        return [term for term in found if term not in first][: 2 * _CANDIDATES]


def _select(table: Matrix, y: Vector, penalties: Vector) -> tuple[list[int], float]:
    """Forward selection of rows by orthogonal least squares. Gives those with the best penalized likelihood."""
    count = len(y)
    most = min(_MOST_TERMS, int(_MOST_SHARE * count))
    table, residual = table - table.mean(axis=1, keepdims=True), y - y.mean()
    squares = np.einsum("ij,ij->i", table, table)  # of each row's part that the picked ones do not span
    least, dots = 1e-6 * count, table @ residual
    left = float(residual @ residual)
    floor, directions = _EXACT * left, np.zeros((most, count))
    picked: list[int] = []
    score, best, size = 0.0, 0.0, 0
    while len(picked) < min(most, size + _PATIENCE) and left > floor and (usable := squares > least).any():
        shares = np.minimum(dots**2 / np.where(usable, squares, np.inf) / left, 1 - 1e-12)
        gains = np.where(usable, -(count - len(picked) - 2) * np.log1p(-shares) - penalties, -np.inf)
        row, span = int(gains.argmax()), directions[: len(picked)]
        direction = table[row] - (span @ table[row]) @ span
        direction -= (span @ direction) @ span
        direction /= np.linalg.norm(direction)
        directions[len(picked)], along, part = direction, table @ direction, direction @ residual
        residual = residual - part * direction
        squares, dots, left = squares - along**2, dots - part * along, float(residual @ residual)
        picked.append(row)
        if (score := score + float(gains[row])) > best:
            best, size = score, len(picked)
    return picked[:size], best
