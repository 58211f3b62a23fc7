import numpy as np
import pytest

from globalopt.results.pictures import unpack
from globalopt.solvers.geometry.files import load_airfoil
from support.bundled import bundled, run
from support.data import data_file

pytestmark = pytest.mark.long


def test_the_korn_airfoil_is_recovered_from_its_velocity():
    start, target = (data_file(f"airfoils/{name}.dat") for name in ("naca64a410", "k1"))
    result = run(bundled("korn_recovery", f"simulation.airfoil={start}", f"simulation.target={target}"))
    wanted = load_airfoil(target).at(np.linspace(-1, 1, 20001))

    def distance(design):
        shape = unpack(design.pictures)[0]
        return np.hypot(shape.x[:, None] - wanted[:, 0], shape.y[:, None] - wanted[:, 1]).min(axis=1).max()

    assert distance(result.best) < 0.003 < 0.02 < distance(result.baseline)
    assert result.best.objective < result.baseline.objective / 100


def test_methods_with_and_without_gradients_agree_on_the_airfoil_nearest_to_an_unreachable_velocity():
    study = bundled("airfoil_unreachable", "simulation.shape_variables=6")
    first, second = run(study, "sqp"), run(study, "gmres")
    assert first.optima[0].converged and second.optima[0].converged
    assert not any(each.gradients for each in second.evaluations)
    assert first.best.objective == pytest.approx(first.best.responses["velocity_mismatch"], rel=1e-12)
    assert not any(name.startswith("pressure_misfit") for name in first.best.responses)
    assert first.best.objective == pytest.approx(second.best.objective, rel=1e-6)
    assert 0.05 < first.best.objective / first.baseline.objective < 0.5
