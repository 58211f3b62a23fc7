"""The OpenMDAO driver beside ScipyOptimizeDriver, on an aerostructural wing of OpenAeroStruct.

python -m benchmarks.openmdao_wing
"""

import contextlib
import tempfile
import time

import numpy as np
import openmdao.api as om
from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint
from openaerostruct.meshing.mesh_generator import generate_mesh

from globalopt.openmdao import Driver

FLIGHT = {
    "v": (248.0, "m/s"),
    "alpha": (5.0, "deg"),
    "Mach_number": (0.84, None),
    "re": (1e6, "1/m"),
    "rho": (0.38, "kg/m**3"),
    "CT": (1.67e-4, "1/s"),
    "R": (11e6, "m"),
    "W0": (1.2e5, "kg"),
    "speed_of_sound": (295.4, "m/s"),
    "load_factor": (1.0, None),
    "empty_cg": (np.zeros(3), "m"),
}
LINKS = {
    "local_stiff_transformed": ["coupled.wing"],
    "nodes": ["coupled.wing", "wing_perf"],
    "mesh": ["coupled.wing"],
    "radius": ["wing_perf"],
    "thickness": ["wing_perf"],
    "t_over_c": ["wing_perf"],
}


def surface():
    """A transport wing with a tubular aluminium spar."""
    planform = {"num_y": 11, "num_x": 2, "wing_type": "CRM", "symmetry": True, "num_twist_cp": 5}
    mesh, twist = generate_mesh(planform)
    shape = {"name": "wing", "symmetry": True, "S_ref_type": "wetted", "mesh": mesh, "twist_cp": twist}
    drag = {"CL0": 0.0, "CD0": 0.015, "k_lam": 0.05, "t_over_c_cp": np.array([0.15]), "c_max_t": 0.303}
    spar = {"fem_model_type": "tube", "thickness_cp": np.array([0.1, 0.2, 0.3]), "fem_origin": 0.35}
    material = {
        "E": 70e9,
        "G": 30e9,
        "yield": 500e6,
        "safety_factor": 2.5,
        "mrho": 3e3,
        "wing_weight_ratio": 2.0,
    }
    off = ("with_wave", "struct_weight_relief", "distributed_fuel_weight", "exact_failure_constraint")
    return shape | drag | spar | material | dict.fromkeys(off, False) | {"with_viscous": True}


def wing(driver, scaled):
    """Least fuel burn in level flight, within the spar's strength."""
    problem, described = om.Problem(driver=driver, reports=False), surface()
    model, flight = problem.model, om.IndepVarComp()
    for name, (value, units) in FLIGHT.items():
        flight.add_output(name, value, units=units)
    model.add_subsystem("flight", flight, promotes=["*"])
    model.add_subsystem("wing", AerostructGeometry(surface=described))
    model.add_subsystem("point", AerostructPoint(surfaces=[described]), promotes_inputs=list(FLIGHT))
    for name, targets in LINKS.items():
        model.connect(f"wing.{name}", [f"point.{target}.{name}" for target in targets])
    for name in ("cg_location", "structural_mass"):
        model.connect(f"wing.{name}", f"point.total_perf.wing_{name}")
    model.add_design_var("wing.twist_cp", lower=-10, upper=15)
    model.add_design_var("wing.thickness_cp", lower=0.01, upper=0.5, scaler=1e2 if scaled else 1)
    model.add_design_var("alpha", lower=-10, upper=10)
    model.add_constraint("point.wing_perf.failure", upper=0)
    model.add_constraint("point.wing_perf.thickness_intersects", upper=0)
    model.add_constraint("point.L_equals_W", equals=0)
    model.add_objective("point.fuelburn", scaler=1e-5 if scaled else 1)
    problem.setup().set_solver_print(-1)
    return problem


def main():
    drivers = {
        "ScipyOptimizeDriver": lambda: om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, disp=False),
        "sqp": lambda: Driver(method="sqp", budget=150, seed=0),
        "sqp, 2 workers": lambda: Driver(method="sqp", budget=150, seed=0, workers=2),
    }
    print("| driver | scalers | fuel, kg | violation | model runs | derivatives | CPU s, this process |")
    for scaled in (True, False):
        for name, driver in list(drivers.items())[: 2 + scaled]:
            problem, began = wing(driver(), scaled), time.process_time()
            counts = problem.run_driver()
            runs, derivatives = counts.model_evals, counts.deriv_evals
            if result := getattr(problem.driver, "study_result", None):
                runs, derivatives = len(result.evaluations) + len(result.uncounted), result.gradients
            excess = problem.driver.get_constraint_values(viol=True).values()
            violation, fuel = max(abs(each).max() for each in excess), problem.get_val("point.fuelburn")[0]
            cells = (name, "yes" if scaled else "no", f"{fuel:.1f}", f"{violation:.0e}", runs, derivatives)
            print(f"| {' | '.join(map(str, cells))} | {time.process_time() - began:.0f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
