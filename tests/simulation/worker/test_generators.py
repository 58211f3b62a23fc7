"""Random generators that outlive an evaluation. The backends' contract has the same on Dask, MPI and executors."""

import copy
import random
import tempfile

import numpy as np
import pytest

from globalopt import Problem, Study
from globalopt.simulation.function import FunctionSimulation, NamedFunction
from globalopt.simulation.job import Job
from globalopt.simulation.worker.generators import DRAWN_ONCE, REPLAYED, SHARED
from globalopt.simulation.worker.runner import Runner, release

SEEDED_MODULE = """
import random
import numpy as np

np.random.seed(1)
random.seed(2)
generator, legacy, python = np.random.default_rng(3), np.random.RandomState(4), random.Random(5)
parent = np.random.default_rng(6)


def simulate(design):
    draws = [np.random.normal(), random.gauss(), generator.normal(), legacy.normal(), python.gauss()]
    return {"f": [*draws, parent.spawn(1)[0].normal()]}
"""


def in_a_new_process(simulation, numbers):
    """The draws of these evaluations, a row for each, and the warnings."""
    runner = Runner(FunctionSimulation(simulation) if callable(simulation) else simulation, None)
    try:
        replies = [runner(Job(number, {}, ("f",))) for number in numbers]
    finally:
        release(runner.study)
    assert [reply.error for reply in replies if reply.error] == []
    draws = np.array([list(reply.responses.values()) for reply in replies])
    return draws, {reply.warning for reply in replies} - {None}


def test_unseeded_generators_never_repeat_wherever_they_are_kept():
    class Model:
        of_the_class = np.random.Generator(np.random.Philox())

        def __init__(self):
            self.nested = {"legacy": [np.random.RandomState()]}
            self.nested["legacy"][0].normal()  # leaves the second of a pair in hand

        def __call__(self, design):
            tempfile.TemporaryDirectory().cleanup()
            own = [self.of_the_class.normal(), self.nested["legacy"][0].normal(), method()]
            return {"f": [*own, np.random.normal(), random.random()]}

    method, model = np.random.default_rng().normal, Model()
    (first, warned), (second, _) = (in_a_new_process(model, [1, 2, 3]) for _ in range(2))
    assert np.unique([first, second]).size == 30
    assert not warned


def test_after_its_first_use_a_seeded_generator_gives_each_evaluation_its_own_repeatable_numbers(tmp_path):
    (tmp_path / "seeded_model.py").write_text(SEEDED_MODULE)
    function = NamedFunction(tmp_path / "seeded_model.py", "simulate", tmp_path)
    simulation = FunctionSimulation(function)
    (first, warned), (second, _) = (in_a_new_process(simulation, each) for each in ([1, 2, 5], [3, 4, 5]))
    assert first[0, 2] == np.random.default_rng(3).normal()
    assert np.array_equal(first[[0, 2]], second[[0, 2]])
    assert np.unique([*first, second[1]]).size == 24
    assert warned == {SHARED}


def test_control_runs_share_a_number_but_not_their_draws():
    generator = np.random.default_rng(0)
    runner = Runner(FunctionSimulation(lambda design: {"f": generator.normal()}), None)
    try:
        assert len({runner(Job(0, {}, ("f",), "control")).responses["f"] for _ in range(4)}) == 4
    finally:
        release(runner.study)


def test_numbers_that_a_model_fixes_with_a_seed_stay_as_they_are():
    lazy, template, kept = np.random.default_rng(1), np.random.default_rng(2), []

    def simulate(design):
        kept.append(kept[0] if kept else lazy.normal())
        np.random.seed(3)
        return {"f": [kept[0], copy.deepcopy(template).normal(), np.random.normal()]}

    expected = [each.normal() for each in (*map(np.random.default_rng, (1, 2)), np.random.RandomState(3))]
    assert in_a_new_process(simulate, [7, 8, 9])[0].tolist() == [expected] * 3


def test_common_random_numbers_that_are_seeded_in_each_evaluation_raise_no_warning():
    def simulate(design):
        np.random.seed(0)
        random.seed(0)
        return {"f": [np.random.normal(), random.random(), np.random.default_rng(0).normal()]}

    draws, warned = in_a_new_process(simulate, [1, 2, 3])
    assert (draws == draws[0]).all()
    assert not warned


def test_a_model_that_imports_jax_as_it_runs_raises_no_warning():
    def simulate(design):
        import jax

        return {"f": len(jax.__name__)}

    assert not in_a_new_process(simulate, [1, 2])[1]


def test_an_unseeded_draw_that_a_worker_keeps_is_warned_of():
    generator, kept = np.random.default_rng(), []

    def simulate(design):
        kept.append(kept[0] if kept else generator.normal())
        return {"f": kept[0]}

    assert in_a_new_process(simulate, [1, 2])[1] == {DRAWN_ONCE}


@pytest.mark.parametrize("seed", [0, None])
def test_a_resume_in_the_users_process_warns_of_a_seeded_generator_and_leaves_it_alone(
    seed, tmp_path, caplog
):
    generator = np.random.default_rng(seed)
    expected = copy.deepcopy(generator).random(4).tolist()
    problem = Problem(lambda design: {"f": generator.random()}, {"x": (0, 1)}, minimize="f")
    Study(problem, method="sobol", budget=2, store=tmp_path).run()
    assert REPLAYED not in caplog.messages
    result = Study(problem, method="sobol", budget=4, store=tmp_path, accept_changes=True).run()
    assert caplog.messages.count(REPLAYED) == (seed is not None)
    assert [each.objective for each in result.evaluations] == expected
