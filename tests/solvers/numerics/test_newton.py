import numpy as np
import pytest
from scipy import sparse

from globalopt.solvers.numerics.assembler import Assembler, Scatter
from globalopt.solvers.numerics.frontal import Elimination
from globalopt.solvers.numerics.krylov import KrylovSolver
from globalopt.solvers.numerics.newton import (
    ErrorOrientedNewton,
    NonlinearSystem,
    NonmonotoneNewton,
    run_in_turn,
)
from globalopt.solvers.numerics.pseudo_time import PseudoTimeNewton, TimeStepping
from globalopt.solvers.numerics.sparse import factorize


def arctangent(value):
    """Full Newton steps diverge from afar, and there is no root if `value` is above pi / 2."""
    return NonlinearSystem(
        lambda state: np.arctan(state) - value,
        lambda state: factorize(sparse.diags_array(1 / (1 + state**2))),
    )


kinds = pytest.mark.parametrize(
    "newton",
    [ErrorOrientedNewton, lambda system, state, limit: NonmonotoneNewton(system, state, 1e-13, limit)],
    ids=["error-oriented", "nonmonotone"],
)


@kinds
def test_damping_finds_a_root_from_afar(newton):
    attempt = newton(arctangent(0.5), np.array([4.0, -3.0]), 20)
    assert attempt.run() and not attempt.failure
    assert attempt.state == pytest.approx(np.tan(0.5), abs=1e-12)


@kinds
@pytest.mark.parametrize(
    ("value", "start", "limit", "reason"),
    [(2, 0, 5, "did not converge"), (0.5, 4, 2, "in 2 Newton iterations"), (0.5, np.nan, 9, "not finite")],
)
def test_a_failure_has_its_reason(newton, value, start, limit, reason):
    attempt = newton(arctangent(value), np.array([start], float), limit)
    assert not attempt.run()
    assert reason in attempt.failure and attempt.iterations <= limit


def test_attempts_end_at_the_first_that_converges():
    attempts = (
        NonmonotoneNewton(arctangent(0.5), np.array([4.0]), 1e-12, 20, shortest)
        for shortest in (1, 0.01, 0.01)
    )
    assert [each.converged for each in run_in_turn(attempts)] == [False, True]
    assert next(attempts).iterations == 0


class Reaction:
    """Diffusion along a line, of species that react with each other. Blending adds diffusion."""

    def __init__(self, exact):
        nodes, self.block = exact.shape
        self.laplacian = sparse.diags_array(
            [-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(nodes, nodes)
        ).tocoo()
        self.laplacian.sum_duplicates()  # sorts the entries now; with SciPy 1.16, `abs` would reorder them later
        self.mixing = np.eye(self.block) + 0.3 * np.eye(self.block, k=1)
        self.assembler = Assembler(nodes, [Scatter(*self.laplacian.coords, np.arange(self.laplacian.nnz))])
        self.source = 0
        self.source = self.residual(exact, 0.0)
        self.weights = np.ones((nodes, 1)) / np.linalg.norm(self.source)

    def residual(self, state, blending):
        return (1 + blending) * (self.laplacian @ state) + np.sinh(state) @ self.mixing.T - self.source

    def linearized(self, state, blending, courant):
        identity = np.eye(self.block)
        matrix = self.assembler.blocks(
            [(1 + blending) * self.laplacian.data[:, None, None] * identity], self.block
        )
        time_term = np.tile(identity / courant, (len(state), 1, 1))
        matrix.data[self.assembler.diagonal] += self.mixing * np.cosh(state)[:, None] + time_term
        return matrix, time_term

    def relative_change(self, state, change):
        return np.abs(change).max(axis=1)

    def smoothed(self, state, blending):
        return state - 0.01 * self.residual(state, blending)


@pytest.mark.parametrize("block", [1, 2, 5])
def test_pseudo_time_steps_remove_the_blending_and_reach_the_steady_state(block):
    exact = 3 * np.sin(np.arange(80 * block)).reshape(-1, block)
    system, plan = Reaction(exact), TimeStepping(steps=40, courant=1.0, blending=0.5, limit=0.6, rise=2.0)
    linear = KrylovSolver(Elimination(abs(system.laplacian).tocsr(), system.assembler.pattern, block))
    newton = PseudoTimeNewton(system, linear, 0 * exact, 1e-12, plan)
    assert newton.run() and newton.blending == 0
    np.testing.assert_allclose(newton.state, exact, atol=1e-9)


@pytest.mark.parametrize("small", [1e-4, 1e-7, 1e-10, 1e-14])
@pytest.mark.parametrize("start", [0.0, 30.0])
def test_a_large_unknown_does_not_hide_a_small_one(small, start):
    """A pressure, an unknown in units of `small` whose root is 2, and one that is zero."""

    def residual(state):
        pressure, scaled, zero = state / [1, small, 1]
        return np.array([pressure**2 - 2e10, scaled**3 + scaled - 10, zero + pressure**2 / 2e10 - 1])

    def factors(state):
        pressure, scaled, _ = state / [1, small, 1]
        rows = [[2 * pressure, 0, 0], [0, (3 * scaled**2 + 1) / small, 0], [pressure / 1e10, 0, 1]]
        return factorize(sparse.csc_array(rows))

    newton = ErrorOrientedNewton(NonlinearSystem(residual, factors), np.array([1.4e5, start * small, 0]))
    assert newton.run()
    assert newton.state / [2e10**0.5, small, 1] == pytest.approx([1, 2, 0], rel=1e-7, abs=1e-12)


def test_a_small_unknown_that_its_equation_rounds_still_converges():
    system = NonlinearSystem(
        lambda state: np.array([state[0] - 5, (1 + state[1]) - 1 - 1e-12]),
        lambda state: factorize(sparse.eye_array(2)),
    )
    assert (newton := ErrorOrientedNewton(system, np.zeros(2))).run()
    assert newton.state == pytest.approx([5, 1e-12], rel=1e-3, abs=0)
