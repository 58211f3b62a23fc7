import itertools
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from globalopt.problem.space import Space
from globalopt.strategy.visited import Visited


def claim_all(space, x):
    visited, points = Visited(space, np.random.default_rng(0)), []
    while (point := visited.claim(x)) is not None:
        points.append(tuple(point))
    assert "used up" in visited.done
    return points


@given(
    st.lists(st.integers(2, 4), min_size=1, max_size=4), st.integers(0, 2), st.booleans(), st.integers(0, 99)
)
def test_a_finite_space_gives_each_admitted_point_once(levels, rows, equality, seed):
    rng, levels = np.random.default_rng(seed), np.array(levels)
    space = replace(Space.box(len(levels)), levels=levels)
    inside = space.draw(rng)
    a_ub = rng.normal(size=(rows, len(levels)))
    a_eq = rng.integers(-1, 2, (int(equality), len(levels))) * levels.astype(float)
    space = replace(space, a_ub=a_ub, b_ub=a_ub @ inside + 0.1, a_eq=a_eq, b_eq=a_eq @ inside)
    grid = (np.array(list(itertools.product(*map(range, levels)))) + 0.5) / levels
    assert sorted(claim_all(space, inside)) == sorted(map(tuple, grid[space.admits(grid)]))


def test_the_few_points_of_a_huge_lattice_are_all_found():
    space = replace(Space.box(40), levels=np.full(40, 2), a_eq=np.ones((1, 40)), b_eq=np.array([10.5]))
    assert len(claim_all(space, np.array([0.75] + [0.25] * 39))) == 40


def test_a_continuous_axis_pinned_by_a_row_leaves_a_finite_space():
    space = replace(
        Space.box(2), levels=np.array([0, 3]), a_eq=np.array([[0.6, -0.8]]), b_eq=np.array([-0.1])
    )
    assert len(claim_all(space, np.full(2, 0.5))) == 3


def test_a_taken_point_gives_way_to_a_near_one():
    visited, x = Visited(Space.box(3), np.random.default_rng(0)), np.array([0.3, 1.0, 0.5])
    assert np.array_equal(visited.claim(x), x)
    assert np.nextafter(x, 0) in visited
    others = np.array([visited.claim(x) for _ in range(50)])
    assert len(np.unique(others, axis=0)) == 50
    assert np.abs(others - x).max() < 0.2
    assert visited.done is None
