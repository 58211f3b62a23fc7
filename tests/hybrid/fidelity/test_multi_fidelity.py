"""What stand-ins save, what a bad one costs, and what they combine with."""

import shutil

import moocore
import numpy as np
import pytest

from globalopt import Problem, Study
from globalopt.problem.space import Space
from globalopt.report.live.snapshot import Snapshots
from globalopt.report.plots.progress import plot_convergence
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.data import ROOT
from support.fidelities import Model, run_with

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def valley(x):
    z = np.cumsum(x - 0.3)
    return z @ z + 3 * np.sum(z**4)


def tilted(x):
    return 0.9 * valley(x) + 0.1 * np.cos(np.arange(len(x))) @ x + 2


def waves(x):
    return np.sin(9 * x + np.arange(len(x))).sum()


def cost_to_solve(stand_ins, n, gradients, **settings):
    def solved(outcome):
        return outcome.objective < 1e-3

    truth = Model(valley, 1, gradients)
    run = run_with(
        "auto", truth, stand_ins, Space.box(n), 100, start=np.full(n, 0.7), until=solved, **settings
    )
    assert solved(run.best)
    return run.spent, run


def test_a_good_stand_in_saves_half_of_the_cost_and_a_useless_one_loses_little():
    alone, good, useless = (
        cost_to_solve({"cheap": Model(cheap, 0.1, True)} if cheap else {}, 16, True)[0]
        for cheap in (None, tilted, waves)
    )
    assert good < 0.5 * alone
    assert useless < 1.35 * alone


def test_the_next_stand_in_takes_over_from_a_cheaper_one_that_is_useless():
    stand_ins = {"fair": Model(tilted, 0.1, True), "crude": Model(waves, 0.02, True)}
    cost, run = cost_to_solve(stand_ins, 16, True)
    assert run.of("crude")
    assert cost < 0.75 * cost_to_solve({}, 16, True)[0]


def test_a_stand_in_that_turns_out_as_costly_as_the_truth_is_dropped():
    _, run = cost_to_solve({"cheap": Model(tilted, 0.9, True)}, 4, True, measured=True)
    assert len(run.of("cheap")) <= 2


def test_the_true_optimum_is_found_in_another_basin_than_the_stand_ins():
    def forrester(x):
        return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)

    cheap = Model(lambda x: 0.5 * forrester(x) + 10 * x[0] - 10, 0.1)
    run = run_with(
        "auto", Model(forrester), {"cheap": cheap}, Space.box(1), 25, until=lambda o: o.objective < -6
    )
    assert run.best.objective < -6


def test_no_worker_waits():
    run = run_with("auto", Model(valley), {"cheap": Model(tilted, 0.2)}, Space.box(3), 24, workers=6)
    assert run.least_running == 6


def test_only_the_truth_certifies_an_optimum_and_gives_its_multipliers():
    def values(x, error=0.0):
        return x @ x + error * x[0], [1 - x.sum() + error], []

    cheap = {"cheap": Model(lambda x: values(x, 0.1), 0.1, True)}
    run = run_with(
        "sqp", Model(values, 1, True), cheap, Space.box(4), 40, start=np.full(4, 0.9), constrained=True
    )
    (optimum,) = run.strategy.optima
    assert optimum.converged
    assert optimum.x == pytest.approx(0.25, abs=1e-4)
    assert optimum.multipliers.inequalities == pytest.approx([0.5], rel=1e-3)


def test_a_stand_in_may_lack_an_array_whose_length_only_the_truth_shows():
    def rough(design):
        return {"f": (design["x"] - 0.1) ** 2}

    def true(design):
        return {"f": design["x"] ** 2, "g": [design["x"], 2 * design["x"], 1.0]}

    fidelities = {"rough": {"simulation": rough, "cost": 0.1}}
    problem = Problem(
        true, {"x": (-1, 1)}, minimize="f", constraints={"g": {"min": 0.3}}, fidelities=fidelities
    )
    assert Study(problem, budget=12, seed=0).run().best.variables["x"] == pytest.approx(0.3, abs=0.02)


def test_the_report_draws_a_stand_ins_evaluations_apart_from_the_true_ones():
    fidelities = {"rough": {"simulation": lambda design: {"f": design["x"] ** 2 + 5}, "cost": 0.1}}
    problem = Problem(
        lambda design: {"f": design["x"] ** 2}, {"x": (-1, 2)}, minimize="f", fidelities=fidelities
    )
    result = Study(problem, budget=5, seed=0).run()
    cheap = [each.objective for each in result.stand_ins]
    (line,) = (each for each in plot_convergence(result).axes[0].lines if each.get_label() == "stand-in")
    assert list(line.get_ydata()) == cheap
    snapshot = Snapshots().take(result, 0)
    assert [mark[2] for mark in snapshot["stand_ins"]] == cheap
    assert len(snapshot["dots"]) == snapshot["now"][0] == len(result.evaluations)
    assert sum(span[3] == "stand-in" for span in snapshot["workers"]["spans"]) == len(cheap)


@pytest.mark.long
def test_an_asynchronous_constrained_pareto_search_with_adjoints_gains_from_a_stand_in():
    def values(x, error=0.0):
        distance = 1 + valley(x[1:])
        objectives = np.array([x[0], 1 - x[0] ** 2]) + distance
        return (1 - error) * objectives + error * x[1:3], [0.2 - x[0] + 0.3 * error], []

    def missing(stand_ins):
        settings = {"objectives": 2, "constrained": True, "workers": 3}
        run = run_with("auto", Model(values, 1, True), stand_ins, Space.box(6), 14, **settings)
        found = [each.objectives for each in run.of() if each.feasible]
        t = np.linspace(0.2, 1, 500)
        whole, own = (moocore.hypervolume(f, ref=[2.2, 2.2]) for f in (np.c_[1 + t, 2 - t**2], found))
        return 1 - own / whole

    helped = missing({"cheap": Model(lambda x: values(x, 0.1), 0.1, True)})
    assert helped < min(0.15, missing({}))


@pytest.mark.long
def test_noise_in_the_truth_is_still_noticed():
    def noisy(design):
        return {"f": (design["x"] - 0.3) ** 2 + (design["y"] - 0.6) ** 2 + 0.01 * rng.normal()}

    def rough(design):
        return {"f": 0.8 * (design["x"] - 0.35) ** 2 + (design["y"] - 0.6) ** 2}

    rng, fidelities = np.random.default_rng(0), {"rough": {"simulation": rough, "cost": 0.2}}
    problem = Problem(noisy, {"x": (0, 1), "y": (0, 1)}, minimize="f", noisy=True, fidelities=fidelities)
    best = Study(problem, budget=50, seed=0).run().best
    assert np.hypot(best.variables["x"] - 0.3, best.variables["y"] - 0.6) < 0.12
    assert best.uncertainty.standard_error < 0.01


@pytest.mark.long
def test_the_fin_study_holds_its_limit_on_the_fine_mesh_with_five_printed_digits(tmp_path):
    file = shutil.copytree(ROOT / "studies" / "cooling_fin", tmp_path / "fin") / "study.toml"
    result = build_study(read_sections(file, ["search.budget=10"]), tmp_path / "results").run()
    assert result.best.responses["heat"] >= 1500
    assert result.best.objective < 0.41  # the least is 0.393
    assert len(result.stand_ins) > len(result.evaluations)
