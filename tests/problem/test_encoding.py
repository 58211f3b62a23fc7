import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from globalopt import LinearConstraint, Variable
from globalopt.problem.encoding import Encoding
from globalopt.problem.formulation import Formulation, Objective

sizes = st.floats(1e-9, 1e9)


@given(low=sizes, width=sizes, unit=st.floats(0, 1), log=st.booleans())
def test_decoding_stays_within_the_bounds_and_inverts_encoding(low, width, unit, log):
    variable = Variable("x", low, low + width, log=log)
    value = variable.decode(unit)
    assert variable.min <= value <= variable.max
    assert variable.decode(variable.encode(value)) == pytest.approx(value, rel=1e-12)
    assert (variable.decode(0), variable.decode(1)) == (variable.min, variable.max)


@given(low=st.integers(-(10**9), 10**9), count=st.integers(1, 10**9), unit=st.floats(0, 1))
def test_integers_come_back_exactly(low, count, unit):
    variable = Variable("n", low, low + count, integer=True)
    value = variable.decode(unit)
    assert variable.decode(variable.encode(value)) == value


@given(seed=st.integers(0, 10**6), integers=st.integers(0, 4))
def test_repaired_points_keep_linear_constraints_in_the_users_units(seed, integers):
    rng = np.random.default_rng(seed)
    variables = tuple(Variable(f"x{i}", -3, 4 + i, integer=i < integers) for i in range(4))
    rows, inside = rng.integers(-3, 4, (3, 4)) * 10.0 ** rng.integers(-3, 4, (3, 1)), rng.integers(-3, 5, 4)
    terms, limits = [{f"x{i}": row[i] for i in range(4)} for row in rows], rows @ inside
    constraints = tuple(
        LinearConstraint(side, each, **{side: limit})
        for side, each, limit in zip(("min", "max", "equals"), terms, limits, strict=True)
    )
    encoding = Encoding(Formulation(variables, (Objective("f"),), (), constraints))
    for point in (encoding.space.repair(rng.random(4)), encoding.space.draw(rng)):
        excess = rows @ list(encoding.decode(point).values()) - limits

        assert max(-excess[0], excess[1], abs(excess[2])) <= 1e-6
