import pickle

import numpy as np
import pytest

import globalopt
from globalopt import InputError, Problem, SimulationError, Study, Variable
from globalopt.solvers import StateModel, StateSimulation
from globalopt.solvers.jax_setup import jnp
from globalopt.solvers.model.adjoint import Linearization
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.state_models import Rod, Root

ROD = Rod()


def test_values_gradients_and_hessians_match_a_closed_form():
    root = StateSimulation(Root(), [Variable("area", 0, 9)])
    solution = root.evaluate({"area": 4})
    assert solution.responses["root"] == pytest.approx(2, rel=1e-13)  # the tolerance of the solve
    assert root.differentiate({"area": 4}, ["root"], solution.state) == {
        "root": {"area": pytest.approx(1 / 4)}
    }
    assert root.hessian({"area": 4}, "root") == pytest.approx(np.array([[-1 / 32]]))
    assert root.hessian_product({"area": 4}, "root", [8]) == pytest.approx([-1 / 4])
    with pytest.raises(SimulationError, match=r"singular|did not converge"):
        root.evaluate({"area": -3})


def test_the_units_of_the_equations_do_not_matter():
    class Scaled(StateModel):
        size = 2

        def residual(self, state, design):
            return jnp.array([1e12, 1e-12]) * (jnp.arctan(state - 5) - design)

        def outputs(self, state, design):
            return {}

    assert Scaled().solve(np.array([0.1, 0.2])) == pytest.approx(5 + np.tan([0.1, 0.2]), rel=1e-12)


@pytest.mark.parametrize("sensitivities", ["auto", "adjoint", "direct", "differences"])
def test_each_kind_of_sensitivity_passes_the_check_on_arrays_too(sensitivities):
    simulation = StateSimulation(ROD, sensitivities=sensitivities)
    report = globalopt.check(Problem(simulation, least_squares="misfit", constraints={"heat": {"max": 1}}))
    assert report.passed
    assert len(report.comparisons) == 3 * 7


def test_the_counts_pick_the_method(monkeypatch):
    for method in ("adjoint", "direct"):
        monkeypatch.setattr(Linearization, method, lambda self, method=method: method)
    picked = [Linearization(ROD, ROD.target, np.ones(3), [name]).gradients() for name in ("heat", "misfit")]
    assert picked == ["adjoint", "direct"]


MODEL = """
from globalopt.solvers import StateModel

class Cube(StateModel):
    size = 1

    def __init__(self, wanted):
        self.wanted = float(wanted)

    def residual(self, state, design):
        return state**3 + state - design[0]

    def outputs(self, state, design):
        return {"miss": (state[0] - self.wanted) ** 2}
"""


def cube_study(folder, *overrides):
    (folder / "cube.py").write_text(MODEL)
    (folder / "cube.toml").write_text(
        '[simulation]\nsolver = "state-model"\nmodel = "cube.py:Cube"\nwanted = 2\n'
        '[variables]\nload = [0, 30]\n[objective]\nminimize = "miss"\n[search]\nmethod = "sqp"\n'
    )
    return build_study(read_sections(folder / "cube.toml", overrides))


def test_a_study_file_names_a_model_and_its_settings(tmp_path):
    result = cube_study(tmp_path).run()
    assert result.best.variables["load"] == pytest.approx(10, abs=1e-4)
    with pytest.raises(InputError, match="different problem"):
        study = cube_study(tmp_path, "simulation.wanted=3")
        study.store = tmp_path / "cube.results"
        study.run()
    with pytest.raises(InputError, match=r"cube.toml: \[simulation\].*wantde.*wanted"):
        cube_study(tmp_path, "simulation.wantde=3")


def test_a_file_key_leads_from_the_study_file_and_its_contents_are_the_identity(tmp_path):
    source = MODEL.replace("size = 1", 'size, file_keys = 1, ["wanted"]')
    (tmp_path / "read.py").write_text(source.replace("float(wanted)", "float(wanted.read_text())"))
    (tmp_path / "wanted.txt").write_text("3")
    (tmp_path / "read.toml").write_text(
        '[simulation]\nsolver = "state-model"\nmodel = "read.py:Cube"\nwanted = "wanted.txt"\n'
        '[variables]\nload = [0, 30]\n[objective]\nminimize = "miss"\n'
    )

    def simulation():
        return build_study(read_sections(tmp_path / "read.toml", [])).problem.simulation

    first = simulation()
    assert first.model.wanted == 3
    (tmp_path / "wanted.txt").write_text("4")
    assert simulation().identity() != first.identity()
    with pytest.raises(InputError, match="changed since the run started"):
        pickle.loads(pickle.dumps(first)).evaluate({"load": 1})
    (tmp_path / "wanted.txt").unlink()
    with pytest.raises(InputError, match=r"read.toml.*wanted names .*wanted.txt, which cannot be read"):
        simulation()


def test_a_model_survives_pickling_and_a_study_finds_its_target():
    simulation = pickle.loads(pickle.dumps(StateSimulation(ROD)))
    best = Study(Problem(simulation, minimize="mismatch"), method="sqp").run().best
    assert best.variables == pytest.approx({"a": 6, "b": -4, "c": 9}, abs=1e-2)


class Sizeless(Root):
    guess = StateModel.guess


class Short(Root):
    def guess(self, design):
        return np.ones((1, 1))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: StateSimulation(3), "must be a globalopt.solvers.StateModel"),
        (lambda: StateSimulation(ROD, sensitivities="adjiont"), 'Did you mean "adjoint"'),
        (lambda: StateSimulation(ROD).evaluate({"aa": 1}), 'Did you mean "a"'),
        (lambda: StateSimulation(ROD).hessian({}, "misfit"), "is an array"),
        (lambda: StateSimulation(ROD).hessian_product({}, "heat", [1]), "each of 3 variables"),
        (lambda: Problem(StateSimulation(Root()), {"a": {"choices": ["x", "y"]}}, minimize="root"), "text"),
        (lambda: Sizeless().solve(np.ones(1)), "needs `size`"),
        (lambda: Short().solve(np.ones(1)), "flat vectors"),
    ],
)
def test_mistakes_are_explained(mistake, words):
    with pytest.raises(InputError, match=words):
        mistake()


def test_a_frozen_gradient_leaves_out_the_state():
    frozen = StateSimulation(Rod(), sensitivities="frozen").differentiate({"a": 3}, ["power", "heat"], None)
    assert frozen == {"power": {"a": 6, "b": 2, "c": 2}, "heat": {"a": 0, "b": 0, "c": 0}}
