import json
import math
import pickle

import pytest
import typer
from typer.testing import CliRunner

import globalopt
from globalopt.errors import InputError, SimulationError
from globalopt.solvers import EulerAirfoil, InverseDiffusion, RansAirfoil
from globalopt.solvers.command import airfoil
from globalopt.solvers.mesh.files.writing import write_su2
from globalopt.solvers.model.error_estimate import SplitResidual

REFERENCE = {each.name: 0.0 for each in InverseDiffusion.variables}
ADAPTED = {"mesh": 60, "adapt": 200}


def test_the_estimate_is_the_error_where_the_exact_mismatch_is_zero():
    responses = InverseDiffusion(mesh=60, estimate_error=True).evaluate(REFERENCE).responses
    assert responses["mismatch"] == InverseDiffusion(mesh=60).evaluate(REFERENCE).responses["mismatch"]
    assert 0.7 < responses["mismatch_error"] / responses["mismatch"] < 1.4


def fail(*_):
    raise SimulationError("the state Jacobian is singular.")


def test_a_failed_estimate_leaves_the_solution(monkeypatch, caplog):
    monkeypatch.setattr(SplitResidual, "error", fail)
    responses = dict(InverseDiffusion(mesh=60, estimate_error=True).evaluate({}).responses)
    assert math.isnan(responses.pop("mismatch_error"))
    assert responses == InverseDiffusion(mesh=60).evaluate({}).responses
    assert "mismatch_error was not estimated: the state Jacobian is singular" in caplog.text


@pytest.mark.long
def test_a_failed_cycle_leaves_the_mesh_before_it_if_that_has_as_many_nodes(monkeypatch):
    whole = InverseDiffusion(**ADAPTED).evaluate({}).responses
    cycles = iter([SplitResidual.indicators, fail, fail])
    monkeypatch.setattr(SplitResidual, "indicators", lambda *given: next(cycles)(*given))
    short = (simulation := InverseDiffusion(**ADAPTED)).evaluate({}).responses
    assert simulation.meshed_for({}).model.size == 200
    assert short["mismatch"] != whole["mismatch"]
    assert short["mismatch"] == pytest.approx(whole["mismatch"], rel=0.01)
    with pytest.raises(SimulationError, match="adapted to 200 nodes, the state Jacobian"):
        InverseDiffusion(**ADAPTED).evaluate({})


@pytest.mark.long
def test_a_design_whose_rounded_one_fails_gets_its_own_mesh_once(monkeypatch):
    failed, indicators = [], SplitResidual.indicators

    def only_off_the_grid(split, responses):
        if split._design[1] != 0.03:
            failed.append(split)
            fail()
        return indicators(split, responses)

    monkeypatch.setattr(SplitResidual, "indicators", only_off_the_grid)
    simulation, design = InverseDiffusion(**ADAPTED), {"upper_2": 0.03}
    assert simulation.evaluate(design).responses == simulation.evaluate(design).responses
    assert len(failed) == 1


@pytest.mark.long
def test_adaptation_lowers_the_error_and_the_estimate_follows_it():
    coarse, fine = (InverseDiffusion(mesh=mesh).evaluate({}).responses["mismatch"] for mesh in (200, 400))
    errors = []
    for keys in ({"mesh": 60, "estimate_error": True}, ADAPTED):
        responses = InverseDiffusion(**keys).evaluate({}).responses
        errors.append(responses["mismatch"] - (fine + (fine - coarse) / 3))
        assert 0.5 < responses["mismatch_error"] / errors[-1] < 2
    assert abs(errors[1]) < abs(errors[0])


@pytest.mark.long
def test_another_worker_gives_the_same_values_and_exact_gradients():
    simulation, design = InverseDiffusion(**ADAPTED), {"upper_2": 0.03, "lower_3": 0.01}
    simulation.evaluate(REFERENCE)
    solution = simulation.evaluate(design)
    worker, state = pickle.loads(pickle.dumps((simulation, solution.state)))
    slope = worker.differentiate(design, ["mismatch"], state)["mismatch"]["upper_2"]
    assert worker.evaluate(design).responses == pytest.approx(solution.responses, rel=1e-9)
    below, above = (
        worker.evaluate(design | {"upper_2": 0.03 + step}).responses["mismatch"] for step in (-1e-6, 1e-6)
    )
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-6)
    assert worker.differentiate(design, ["mismatch"], None)["mismatch"]["upper_2"] == pytest.approx(slope)
    with pytest.raises(InputError, match='"mismatch_error" has no gradient'):
        worker.differentiate(design, ["mismatch_error"], state)


@pytest.mark.long
def test_a_study_on_adapted_meshes_finds_the_reference_shape():
    problem = globalopt.Problem(
        InverseDiffusion(**ADAPTED), minimize="mismatch", fidelities={"fixed": {"adapt": 0, "cost": 0.05}}
    )
    result = globalopt.Study(problem, method="sqp", budget=12).run()
    assert result.stand_ins
    assert result.best.responses["mismatch"] < 1e-3
    assert "mismatch_error" in result.best.responses


@pytest.mark.long
def test_the_estimate_finds_the_drag_of_a_flow_that_has_none(tmp_path, monkeypatch):
    """With no shock and no lift, all drag is error."""
    (app := typer.Typer()).command()(airfoil)
    command = ["naca0012", "--solver", "euler", "--mach", "0.5", "--mesh", "64", "--json"]
    plain, adapted = (
        json.loads(CliRunner().invoke(app, [*command, *more]).stdout)
        for more in (["--estimate-error"], ["--adapt", "1100", "--out", str(tmp_path)])
    )
    for responses in (plain, adapted):
        assert 0.5 < responses["cd_error"] / responses["cd"] < 2
    # Uniform refinement to as many nodes leaves more than a third.
    assert adapted["cd"] < plain["cd"] / 4
    assert b"POINTS 1100 " in (tmp_path / "best_flow.vtk").read_bytes()
    monkeypatch.setattr(SplitResidual, "error", fail)
    assert json.loads(CliRunner().invoke(app, [*command, "--estimate-error"]).stdout)["cd_error"] is None


@pytest.mark.long
def test_an_estimate_keeps_the_warm_starts():
    wing = EulerAirfoil("naca0012", mach=0.5, mesh=64, estimate_error=True)
    wing.evaluate({})
    flow = wing.meshed_for({}).model
    cold = flow.steps
    wing.evaluate({"upper_2": 1e-4})
    assert flow.steps < cold


@pytest.mark.long
def test_conditions_share_a_mesh_and_their_angles_decide_it():
    keys = {"mach": 0.5, "mesh": 64, "adapt": 1100}
    wing = EulerAirfoil("naca0012", **keys, alpha_range=(0, 1), conditions=[{}, {"mach": 0.4, "weight": 3}])
    design = {"alpha_1": 0.301}
    solution = wing.evaluate(design)
    assert 0.5 < solution.responses["cd_error"] / solution.responses["cd"] < 2
    worker, state = pickle.loads(pickle.dumps((wing, solution.state)))
    slopes = worker.differentiate(design, ["cl"], state)["cl"]
    fixed = wing.meshed_for(design)
    below, above = (fixed.evaluate({"alpha_1": 0.301 + step}).responses["cl"] for step in (-1e-3, 1e-3))
    assert slopes["alpha_1"] == pytest.approx((above - below) / 2e-3, rel=1e-4)
    assert fixed.identity() != wing.meshed_for({}).identity()
    with pytest.raises(InputError, match='cannot vary "mach"'):
        globalopt.Problem(fixed, minimize="cd", conditions={"slow": {"mach": 0.4}, "fast": {"mach": 0.7}})


def test_the_simulation_on_one_mesh_estimates_no_error_at_other_conditions():
    fixed = EulerAirfoil("naca0012", mesh=64, estimate_error=True).meshed_for({})
    problem = globalopt.Problem(fixed, minimize="cd", conditions={"slow": {"mach": 0.4}})
    assert "cd_error" not in problem.simulation.responses


@pytest.mark.long
def test_gradients_at_a_fixed_lift_are_exact_on_an_adapted_mesh():
    wing = EulerAirfoil("naca0012", mach=0.5, cl=0.2, mesh=64, adapt=1100)
    design = {"upper_2": 0.0101}
    solution = wing.evaluate(design)
    assert solution.responses["cl"] == pytest.approx(0.2)
    assert 0.5 < solution.responses["cd_error"] / solution.responses["cd"] < 2
    slope = wing.differentiate(design, ["alpha"], solution.state)["alpha"]["upper_2"]
    fixed = wing.meshed_for(design)
    below, above = (fixed.evaluate({"upper_2": 0.0101 + step}).responses["alpha"] for step in (-1e-5, 1e-5))
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-4)
    assert fixed.identity() != wing.identity()


def test_a_shape_that_crosses_itself_fails_for_that_reason():
    with pytest.raises(SimulationError, match="surfaces cross"):
        EulerAirfoil("naca0012", mesh=64, adapt=1100).evaluate({"upper_3": -2.0})


@pytest.mark.long
def test_a_variable_may_have_no_range():
    wing = EulerAirfoil("naca0012", mach=0.5, mesh=64, adapt=1100, alpha_range=(0, 0))
    assert wing.evaluate({}).responses["cl"] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"adapt": 2000}, "the mesh has 2,080 already"),
        ({"adapt": 50_000}, "40000|40,000"),
        ({"mesh": 640, "estimate_error": True}, "at most 40,000"),
        ({"adapt": 4000, "time_steps": 200}, "only with the implicit solve"),
    ],
)
def test_keys_that_cannot_serve_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        EulerAirfoil("naca0012", **keys)


def test_hessians_ask_for_one_mesh():
    with pytest.raises(InputError, match="meshed_for"):
        EulerAirfoil("naca0012", adapt=4000).hessian({}, "cd")


def test_a_boundary_layers_mesh_is_not_adapted(tmp_path):
    mesh = RansAirfoil("naca0012", reynolds=6e6, mesh="tiny")._airfoil.mesh
    with pytest.raises(InputError, match="flat cells"):
        EulerAirfoil(mesh=write_su2(tmp_path / "viscous.su2", mesh), adapt=8000)
