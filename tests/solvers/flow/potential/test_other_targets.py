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


def test_two_methods_agree_on_the_airfoil_nearest_to_an_unreachable_velocity():
    study = bundled("airfoil_unreachable", "simulation.shape_variables=6")
    first, second = run(study, "sqp"), run(study, "fdipa")
    assert first.optima[0].converged
    assert first.best.objective == pytest.approx(second.best.objective, rel=1e-6)
    assert 0.05 < first.best.objective / first.baseline.objective < 0.5
