"""Recognizes the flat penalty, such as 1e30, that some models return for a design that they cannot solve.

Such a value says nothing of slopes, and ruins every model that is fitted to it. It is told from a plateau or a
steep rise by two signs together: it does not depend on the design, and the response jumps to it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Mask, Vector

# A jump is so many times the change that the other values lead one to expect. A smooth response gives about 1;
# the second, lower limit keeps a verdict from changing back and forth.
_JUMP, _NO_JUMP = 10.0, 2.0
_LEAST_VALUES = 3  # distinct other values, to expect anything from
_SAMPLE = 100  # of the latest designs, and as many of all: bounds the cost of a review
_REVIEW_GROWTH = 1.1  # all verdicts are reviewed when the designs have grown by this factor
_LARGEST = 1e150  # keeps differences and ratios finite
_LEAST_MARKER = 99
_MARKER = re.compile(
    r"(\d\.0*|9\.9+0*)e|1\.797\d*e\+308|3\.40\d*e\+38"
)  # round, nines, or the largest floats


@dataclass(eq=False)
class _Suspect:
    column: int
    value: float
    rows: list[int]
    is_penalty: bool = False
    evidence: list[int] = field(default_factory=list)  # the two rows with the steepest change between them


class FlatPenalties:
    """`add` each solved design once. `revised` is set when the verdict on an earlier one changes."""

    def __init__(self) -> None:
        self.revised = False
        self._x: list[Vector] = []
        self._values: list[Vector] = []
        self._losses: list[Vector] = []
        self._suspects: dict[tuple[int, float], _Suspect] = {}
        self._penalties: list[_Suspect] = []
        self._next_review = 0.0

    @property
    def found(self) -> list[tuple[int, float]]:
        """The column and the value of each penalty."""
        return [(each.column, each.value) for each in self._penalties]

    def holds(self, values: Vector) -> bool:
        return any(values[each.column] == each.value for each in self._penalties)

    def add(self, x: Vector, values: Vector, losses: Vector, unwanted: Mask) -> None:
        """`values` are as the model gave them, and `losses` rise as they get worse. Only `unwanted` ones count."""
        row = len(self._x)
        self._x.append(x)
        self._values.append(values)
        self._losses.append(losses.clip(-_LARGEST, _LARGEST))
        due = list(self._suspected(row, unwanted))
        if row >= self._next_review:
            due, self._next_review = list(self._suspects.values()), _REVIEW_GROWTH * row
        else:
            due = [each for each in due if not each.is_penalty]
        for suspect in due:
            if self._judge(suspect) != suspect.is_penalty:
                suspect.is_penalty = not suspect.is_penalty
                self.revised |= suspect.rows != [row]
                self._penalties = [each for each in self._suspects.values() if each.is_penalty]

    def _suspected(self, row: int, unwanted: Mask) -> Iterator[_Suspect]:
        """Values that look like markers, and repeats of the worst value so far."""
        values, losses = self._values[row], self._losses[row]
        if not row:
            self._worst, self._worst_rows = np.full(len(values), -np.inf), np.zeros(len(values), int)
        repeated, worse = losses == self._worst, losses > self._worst
        self._worst[worse], self._worst_rows[worse] = losses[worse], row
        for column in np.flatnonzero(unwanted & (repeated | (abs(values) >= _LEAST_MARKER))).tolist():
            value, first = float(values[column]), int(self._worst_rows[column])
            again = repeated[column] and self._values[first][column] == value
            if again or _is_marker(value):
                new = _Suspect(column, value, [first] if again else [])
                suspect = self._suspects.setdefault((column, value), new)
                suspect.rows.append(row)
                yield suspect

    def _judge(self, suspect: _Suspect) -> bool:
        column, marker, count = suspect.column, _is_marker(suspect.value), len(self._x)
        level = self._losses[suspect.rows[0]][column]
        flat = [*suspect.evidence[:1], *suspect.rows[-_SAMPLE:]]
        flat_x = np.array([self._x[row] for row in flat])
        if suspect.rows == [0]:
            return False  # a start design is often round, and so are its responses
        if not marker and (level < self._worst[column] or not np.ptp(flat_x, axis=0).all()):
            return False  # a response that depends on some variables only repeats itself too
        sample = {*range(0, count, 1 + count // _SAMPLE), *range(count)[-_SAMPLE:], *suspect.evidence}
        rows = [row for row in sorted(sample) if self._values[row][column] != suspect.value]
        losses = np.array([self._losses[row][column] for row in rows])
        if len(distinct := np.unique(losses)) < _LEAST_VALUES:
            return marker and len(suspect.rows) > 1 and bool((_JUMP * abs(distinct) < level).all())
        x = np.array([self._x[row] for row in rows])
        apart = cdist(flat_x, x) + 1 / _LARGEST
        # A penalty may be too small, and then the response falls to it.
        jumps = abs(level - losses) if marker and len(suspect.rows) > 1 else level - losses
        inside, beside = np.unravel_index((jumps / apart).argmax(), apart.shape)
        suspect.evidence, reach = [flat[inside], rows[beside]], float(apart[inside, beside])
        distances = cdist(x[beside, None], x)[0]
        expected = float((abs(losses - losses[beside]) * reach / np.maximum(distances, reach)).max())
        if not suspect.is_penalty:  # beyond the other designs, the response may rise as in a bowl
            expected *= max(reach / max(float(distances.max()), 1e-30), 1.0) ** 2
        expected = max(expected, float(np.median(np.diff(distinct))))  # a staircase jumps at every step
        return bool(jumps[beside] > (_NO_JUMP if suspect.is_penalty else _JUMP) * expected)


def _is_marker(value: float) -> bool:
    """Whether a person is likely to have typed it."""
    return abs(value) >= _LEAST_MARKER and bool(_MARKER.match(f"{abs(value):.14e}"))
