"""Programs and job scripts that were written against the first release still find what they name."""

import sys
from dataclasses import replace
from importlib import import_module
from importlib.metadata import entry_points

import pytest

from globalopt.moved import MOVED, moved_to
from support.processes import run

# Each `__all__` of that release. Add to these tables, and never change an entry.
EXPORTED = {
    "globalopt": "Command Constraint Curve Evaluation Field InputError LinearConstraint LocalOptimum Optimizer Problem "
    "Progress Result Simulation SimulationError Solution Study StudyError Trial Variable check load minimize",
    "globalopt.cli": "main",
    "globalopt.gest": "Generator",
    "globalopt.refine.trust": "TrustRegion",
    "globalopt.report": "draw_pictures plot_convergence plot_cross_validation plot_design plot_importance "
    "plot_parallel_coordinates plot_pictures plot_sensitivities plot_slices plot_workers write_report",
    "globalopt.sampling": "central_composite d_optimal full_factorial hammersley latin_hypercube "
    "orthogonal_array sobol",
    "globalopt.scipy_methods": "bfgs fdipa fletcher_reeves mma newton newton_gmres polak_ribiere powell sqp "
    "steepest_descent zoutendijk",
    "globalopt.search.auto": "Auto",
    "globalopt.search.ego": "ExpectedImprovement",
    "globalopt.search.hybrid": "Hybrid",
    "globalopt.solvers": "EulerAirfoil InverseDiffusion Nozzle PotentialAirfoil StateModel StateSimulation",
    "globalopt.solvers.euler_airfoil": "EulerAirfoil from_section",
    "globalopt.solvers.inverse.diffusion": "InverseDiffusion from_section",
    "globalopt.solvers.inverse.nozzle": "Nozzle from_section",
    "globalopt.solvers.jax_setup": "DERIVATIVE_OPTIONS Array Traceable jax jnp",
    "globalopt.solvers.potential_airfoil": "PotentialAirfoil from_section",
    "globalopt.solvers.state_simulation": "StateSimulation from_section",
    "globalopt.surrogates": "CrossValidation Surrogate cross_validate make_surrogate",
    "globalopt.surrogates.kriging": "Kriging",
}
# What its manual and entry points name, and the modules under which its public classes were pickled.
NAMED = {
    "globalopt.backend": "Backend",
    "globalopt.cluster.campaign": "job_states",
    "globalopt.cluster.command": "submit",
    "globalopt.cluster.dask": "DaskBackend",
    "globalopt.cluster.jobqueue": "LSFBackend PBSBackend SGEBackend SlurmBackend",
    "globalopt.cluster.mpi": "MPIBackend",
    "globalopt.dispatcher": "Dispatcher",
    "globalopt.encoding": "Encoding",
    "globalopt.errors": "InputError SimulationError StudyError",
    "globalopt.evaluation": "Evaluation LocalOptimum Timing",
    "globalopt.formulation": "Constraint Formulation LinearConstraint Objective",
    "globalopt.loop": "Progress",
    "globalopt.methods": "REFINERS SEARCHES",
    "globalopt.optimizer": "Optimizer Trial",
    "globalopt.pictures": "Curve Field",
    "globalopt.problem": "Problem",
    "globalopt.refine.base": "Refiner",
    "globalopt.refine.callbacks": "turn_around",
    "globalopt.refine.conjugate": "FletcherReeves",
    "globalopt.refine.descent": "Descent",
    "globalopt.refine.least_squares": "GaussNewton",
    "globalopt.refine.sqp": "SQP",
    "globalopt.refine.tangent": "Tangent",
    "globalopt.result": "Result",
    "globalopt.routines": "RoutineSimulation",
    "globalopt.scoring": "Scoring",
    "globalopt.simulation.base": "Simulation Solution",
    "globalopt.simulation.command.simulation": "Command",
    "globalopt.simulation.runner": "Runner",
    "globalopt.solvers.command": "airfoil",
    "globalopt.solvers.state": "StateModel",
    "globalopt.strategy": "Optimum Outcome Request Strategy Task",
    "globalopt.study": "Study",
    "globalopt.studyfile.section": "Section",
    "globalopt.variable": "Variable",
}
ENTRY_POINTS = {
    "globalopt.backends": "dask lsf mpi pbs sge slurm",
    "globalopt.commands": "airfoil submit",
    "globalopt.jobs": "batch",
    "globalopt.solvers": "euler-airfoil inverse-diffusion nozzle potential-airfoil state-model",
}
RELEASED = EXPORTED | NAMED


@pytest.mark.parametrize("module", RELEASED)
def test_each_form_of_import_finds_the_released_names(module):
    found, names = {}, RELEASED[module].split()
    exec(f"import {module} as imported\nfrom {module} import {', '.join(names)}", found)
    assert [getattr(found["imported"], name) for name in names] == [found[name] for name in names]
    if module in EXPORTED:
        starred = {}
        exec(f"from {module} import *", starred)
        assert set(names) <= set(starred)


def test_attributes_lead_to_moved_names_in_a_process_that_has_imported_only_the_package():
    moved = [module for module in RELEASED if moved_to(module)]
    paths = [f"{module}.{name}" for module in moved for name in RELEASED[module].split()]
    finished = run([sys.executable, "-c", "\n".join(["import globalopt", *paths])])
    assert finished.returncode == 0, finished.stderr


def test_a_refiner_may_still_give_its_predicted_decrease_as_promised():
    assert import_module("globalopt.refine.descent").Move(None, promised=2.0).predicted == 2.0


def test_a_refiner_may_still_use_the_line_search_by_its_released_names():
    module = import_module("globalopt.refine.line_search")
    line = replace(module.Line(None, None, None, None, 1.0), bend=2.0)
    assert (line.correction, replace(line, slope=3.0).correction, module.Trial(None, 0.5).t) == (2, 2, 0.5)


def test_a_moved_module_is_loaded_once():
    for old, new in MOVED.items():
        released, present = import_module(f"globalopt.{old}"), import_module(f"globalopt.{new}")
        assert present.__name__ == f"globalopt.{new}"
        own = [
            name
            for name, value in vars(present).items()
            if getattr(value, "__module__", "") == present.__name__
        ]
        assert all(getattr(released, name) is getattr(present, name) for name in own), old
        assert released is present or hasattr(released, "__path__"), old


@pytest.mark.parametrize("package", ["globalopt", "globalopt.problem", "globalopt.solvers.inverse"])
def test_an_unknown_name_is_still_an_error(package):
    assert not hasattr(import_module(package), "unknown")
    with pytest.raises(ModuleNotFoundError):
        import_module(f"{package}.unknown")


@pytest.mark.parametrize("group", ENTRY_POINTS)
def test_entry_points_keep_their_groups_and_names(group):
    assert all(callable(entry_points(group=group)[name].load()) for name in ENTRY_POINTS[group].split())


def test_the_modules_that_saved_job_scripts_call_still_run(tmp_path):
    worker = run([sys.executable, "-m", "globalopt.cluster.worker", "--help"])
    assert "--slots" in worker.stdout, worker.stderr
    coordinator = [sys.executable, "-c", "raise SystemExit(7)"]
    supervisor = run([sys.executable, "-m", "globalopt.cluster.supervisor", tmp_path, *coordinator])
    assert supervisor.returncode == 7, supervisor.stderr
