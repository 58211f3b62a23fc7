"""The gest-api generator, alone and under libEnsemble."""

import pickle
import sys

import pytest
from gest_api.vocs import VOCS

from globalopt.gest import Generator
from support.processes import json_of, run

ENSEMBLE = """
import json, sys
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from globalopt.gest import Generator

def simulate(point):
    a, b = point["a"], point["b"]
    return {"f": float("nan") if a < -1 else (a - 1) ** 2 + (b - point["centre"]) ** 2, "sum": a + b}

if __name__ == "__main__":
    vocs = VOCS(
        variables={"a": [-3, 3], "b": [-3, 3]},
        constants={"centre": 2.0},
        objectives={"f": "MINIMIZE"},
        constraints={"sum": ["LESS_THAN", 2]},
    )
    on_manager = sys.argv[1] == "async on the manager"
    generator = Generator(vocs, method="ga+sqp", budget=120, workers=2, seed=0)
    ensemble = Ensemble(
        libE_specs=LibeSpecs(
            nworkers=3 - on_manager, gen_on_manager=on_manager, comms="local", disable_resource_manager=True
        ),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, initial_batch_size=2),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user={"async_return": on_manager}),
        exit_criteria=ExitCriteria(sim_max=120),
    )
    history, _, flag = ensemble.run()
    ended = history[history["sim_ended"]]
    best = min(row["f"] for row in ended if row["sum"] <= 2 + 1e-6 and row["f"] == row["f"])
    result = generator.result
    # If libEnsemble asks for more than the budget, the evaluations so far become earlier ones.
    failed = sum(each.failed for each in (*result.earlier, *result.evaluations))
    ours = result.summary() | {"failed": failed}
    print(json.dumps({"flag": flag, "best": best, "ended": len(ended), "ours": ours}))
"""


@pytest.mark.parametrize("mode", ["batches on a worker", "async on the manager"])
def test_libensemble_finds_the_constrained_optimum_with_it(mode, tmp_path):
    (tmp_path / "ensemble.py").write_text(ENSEMBLE)
    found = json_of(run([sys.executable, "ensemble.py", mode], cwd=tmp_path))
    assert (found["flag"], found["ended"]) == (0, 120)
    assert found["best"] == pytest.approx(0.5, abs=1e-4)
    if "manager" in mode:  # a worker has its own copy of the generator
        assert found["ours"]["best"]["objective"] == pytest.approx(0.5, abs=1e-4)
        assert found["ours"]["failed"]


def vocs(**changes):
    return VOCS(**{"variables": {"x": [-1, 1]}, "objectives": {"f": "MAXIMIZE"}} | changes)


def turn(generator, count):
    points = generator.suggest(count)
    generator.ingest([point | {"f": -((point["x"] - 0.3) ** 2), "g": point["x"]} for point in points])
    return points


def test_it_gives_exactly_as_many_as_asked_even_while_a_refiner_waits():
    generator = Generator(vocs(), method="sqp", seed=0)
    batches = [turn(generator, 4) for _ in range(12)]
    assert {len(batch) for batch in batches} == {4}
    assert len({point["_id"] for batch in batches for point in batch}) == 48
    assert generator.result.best.variables["x"] == pytest.approx(0.3, abs=1e-5)
    assert generator.suggest() == []


def test_past_its_budget_it_goes_on_searching():
    generator = Generator(vocs(), method="ga", budget=10, seed=0)
    for _ in range(50):
        turn(generator, 3)
    result = generator.result
    assert len(result.earlier) + len(result.evaluations) == 150
    assert len(result.evaluations) > 50


def test_discrete_variables_limits_and_foreign_results():
    variables = {"x": [-1, 1], "n": {1, 2, 3}, "metal": {"tin", "steel"}}
    generator = Generator(
        vocs(variables=variables, constraints={"g": ["BOUNDS", 0.5, 0.9]}), method="ga", seed=0
    )
    generator.ingest([{"x": 0.5, "n": 2, "metal": "tin", "f": -0.04, "g": 0.5}])
    points = turn(generator, 30)
    assert {(point["n"], point["metal"]) for point in points} == {
        (n, m) for n in (1, 2, 3) for m in ("tin", "steel")
    }
    assert generator.result.best.variables == {"x": 0.5, "n": 2, "metal": "tin"}
    with pytest.raises(ValueError, match="_id 30 was not suggested"):
        generator.ingest([points[0] | {"_id": 30, "f": 0, "g": 0}])


def test_a_pickled_copy_keeps_its_results_and_takes_what_was_outstanding():
    generator = Generator(vocs(), method="ga", seed=0)
    turn(generator, 5)
    (point,) = generator.suggest(1)
    copy = pickle.loads(pickle.dumps(generator))
    copy.ingest([point | {"f": 1.0}])
    assert (len(copy.result.table()), copy.result.best.objective) == (6, 1)


@pytest.mark.parametrize(
    "changes",
    [
        {"objectives": {"f": "EXPLORE"}},
        {"objectives": {"f": "MINIMIZE", "g": "EXPLORE"}},
        {"variables": {"x": "CONTEXTUAL"}},
    ],
)
def test_what_it_cannot_search_is_refused(changes):
    with pytest.raises(ValueError, match="globalopt"):
        Generator(vocs(**changes))
