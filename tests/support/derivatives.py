"""How far a state model's derivatives are from each other."""

import numpy as np

from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.state import solve_state


def assert_is_derivative(claimed, function, step, noise, sharpness=1e-4):
    """`claimed` is the derivative of `function` at zero, to within the error of a central difference.

    That error is truncation plus the values' `noise` over the step. Doubling the step changes the difference by
    three times its truncation error. The bound must itself be below `sharpness` times the largest derivative.
    """
    near, far = ((np.asarray(function(h)) - np.asarray(function(-h))) / (2 * h) for h in (step, 2 * step))
    bound = np.abs(far - near) + noise / step
    np.testing.assert_array_less(np.abs(claimed - near), bound)
    assert bound.max() < sharpness * np.abs(claimed).max()


def disagreements(simulation, responses, step=1e-6):
    """At the start design: the adjoint's from the direct method and from differences, and the Hessian's from
    differences of gradients. Each is the worst over the responses, relative to the response's own norm."""
    model, vector, count = simulation.model, simulation.vector({}), len(simulation.variables)
    steps = step * np.array([each.max - each.min for each in simulation.variables])
    state = solve_state(model, vector, None)
    linear = Linearization(model, state, vector, responses)
    adjoint = linear.adjoint()[:, :count]

    def gradients(moved):
        return Linearization(model, solve_state(model, moved, state), moved, responses).adjoint()[:, :count]

    axes = np.eye(count, len(vector))
    moves = steps[:, None] * axes
    changes = np.stack([gradients(vector + move) - gradients(vector - move) for move in moves], axis=1)
    hessians = np.array(
        [linear.hessian_products(weights, axes)[:, :count] for weights in np.eye(len(adjoint))]
    )
    # A response that is linear in the design has no Hessian to compare with, so its gradient sets the scale.
    floors = 1e-3 * np.linalg.norm(adjoint, axis=1) * step / steps.max()
    return {
        "direct": _worst(linear.direct()[:, :count], adjoint),
        "differences": _worst(linear.differences(steps), adjoint),
        "hessian": _worst(changes / (2 * steps[:, None]), hessians, floors),
    }


def _worst(found, exact, floors=0):
    errors, sizes = (np.linalg.norm(each.reshape(len(exact), -1), axis=1) for each in (found - exact, exact))
    return float((errors / np.maximum(sizes, floors)).max())
