import numpy as np
import pytest

from globalopt import InputError, SimulationError, Variable
from globalopt.solvers import StateSimulation
from globalopt.solvers.jax_setup import jax, jnp
from globalopt.solvers.model.marched import MarchedModel
from globalopt.solvers.numerics.marching import march


class Relaxation(MarchedModel):
    """After n steps the state is level + (first - level) (1 - rate)^n, and the clock n (n - 1) / 2."""

    variables = (Variable("first", 0, 5), Variable("level", 0, 5), Variable("rate", 0, 1))

    def __init__(self, time_steps):
        self.time_steps = time_steps

    def guess(self, design):
        return jnp.array([design[0], 0.0])

    def advance(self, state, number, design):
        return state + jnp.array([design[2] * (design[1] - state[0]), number])

    def outputs(self, state, design):
        return {"value": state[0], "clock": state[1]}


DESIGN = {"first": 1.0, "level": 3.0, "rate": 0.1}


@pytest.mark.parametrize(("steps", "sensitivities"), [(1, "adjoint"), (23, "adjoint"), (25, "direct")])
def test_the_gradient_is_that_of_exactly_so_many_steps(steps, sensitivities):
    simulation = StateSimulation(Relaxation(steps), sensitivities=sensitivities)
    solution, left = simulation.evaluate(DESIGN), 0.9**steps
    assert solution.responses == pytest.approx({"value": 3 - 2 * left, "clock": steps * (steps - 1) / 2})
    assert simulation.differentiate(DESIGN, ["value"], solution.state)["value"] == pytest.approx(
        {"first": left, "level": 1 - left, "rate": 2 * steps * left / 0.9}, rel=1e-12
    )


def test_divergence_and_a_bad_count_are_named():
    with pytest.raises(SimulationError, match="diverged within 23 steps"):
        StateSimulation(Relaxation(23)).evaluate(DESIGN | {"rate": 1e100})
    for steps in (0, 2.5):
        with pytest.raises(InputError, match="whole number above zero"):
            StateSimulation(Relaxation(steps)).evaluate(DESIGN)


def test_a_step_must_keep_the_shape_of_the_state():
    class Growing(Relaxation):
        def advance(self, state, number, design):
            return jnp.append(state, number)

    with pytest.raises(InputError, match=r"shape \(2,\), and \(3,\) after a step"):
        StateSimulation(Growing(3)).evaluate(DESIGN)


def test_the_adjoints_memory_grows_as_the_root_of_the_steps():
    start = np.ones(1000)
    gradient = jax.grad(lambda start: march(lambda state, _: jnp.sin(state), start, 10_000).sum())
    kept = jax.jit(gradient).lower(start).compile().memory_analysis().temp_size_in_bytes / start.nbytes
    assert 100 < kept < 400  # states
