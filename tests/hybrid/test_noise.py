"""Noisy and rounded simulations, against their true values."""

import json

import numpy as np
import pytest

import globalopt
from globalopt.cli.summary import describe
from globalopt.errors import InputError
from globalopt.report.tables import comparison, tiles
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections

SQUARE = dict.fromkeys("ab", (0, 1))
LIFT = {"g": {"min": 0.9}}  # the constrained minimum is 0.08, with a multiplier of 8/15


def bowl(v):
    return {"f": (v["a"] - 0.3) ** 2 + 2 * (v["b"] - 0.6) ** 2, "g": v["a"] + 0.5 * v["b"]}


def with_noise(truth, seed, **deviations):
    rng = np.random.default_rng(seed)
    return lambda v: {
        name: value + deviations.get(name, 0) * rng.normal() for name, value in truth(v).items()
    }


def repeats(result):
    return sum(each.repeat > 0 for each in result.evaluations)


def test_noise_is_noticed_and_averaged_out():
    gaps, scores = [], []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        found = globalopt.minimize(
            lambda x, rng=rng: (x - 1) @ (x - 1) + 0.3 * rng.normal(), [(-3, 3)] * 2, budget=45, seed=seed
        )
        assert found.nfev == 45
        assert "noisy" in found.message
        assert 0.15 < found.noise < 0.5
        assert found.standard_error < 0.2
        gaps.append((found.x - 1) @ (found.x - 1))
        scores.append((found.fun - gaps[-1]) / found.standard_error)
    assert np.median(gaps) < 0.03  # a tenth of the noise
    assert abs(np.mean(scores)) < 2


def test_a_noisy_constraint_truly_holds_and_every_view_agrees(tmp_path):
    problem = globalopt.Problem(with_noise(bowl, 0, f=0.02, g=0.02), SQUARE, minimize="f", constraints=LIFT)
    result = globalopt.Study(problem, budget=40, seed=0, store=tmp_path).run()
    best, known, truth = result.best, result.best.uncertainty, bowl(result.best.variables)
    assert result.success
    assert known.probability_feasible >= 0.95
    assert truth["g"] >= 0.9
    assert truth["f"] < 0.11
    for name in "fg":
        assert abs(best.responses[name] - truth[name]) < 3 * known.standard_errors[name] < 0.04
    summary = json.loads(json.dumps(result.summary()))
    assert summary["best"]["uncertainty"]["standard_error"] == known.standard_error
    assert summary["sensitivities"]["limits"][0]["state"] == "active"
    assert globalopt.load(tmp_path).summary()["best"] == summary["best"]
    assert f"+/- {1.96 * known.standard_error:.2g}" in describe(result)
    assert tiles(result, 0)[0].value.endswith(f"± {1.96 * known.standard_error:.2g}")
    assert "standard error" in comparison(result, 10)[1].header


def test_a_resume_goes_on_in_noise(tmp_path):
    problem = globalopt.Problem(with_noise(lambda v: {"f": -bowl(v)["f"]}, 1, f=0.02), SQUARE, maximize="f")
    first, second = (globalopt.Study(problem, budget=n, seed=0, store=tmp_path).run() for n in (30, 40))
    assert len({each.key for each in second.evaluations}) == 40
    assert repeats(second) > repeats(first) > 0
    assert abs(second.best.objective + bowl(second.best.variables)["f"]) < 0.03


@pytest.mark.parametrize("method", ["ga", "trust"])
def test_other_methods_do_not_report_their_luckiest_value(method):
    problem = globalopt.Problem(with_noise(bowl, 2, f=0.05), SQUARE, minimize="f")
    result = globalopt.Study(problem, method=method, budget=50, seed=0).run()
    truth, luckiest = bowl(result.best.variables)["f"], min(each.objective for each in result.evaluations)
    assert abs(result.best.objective - truth) < min(
        3 * result.best.uncertainty.standard_error, truth - luckiest
    )


def test_declared_noise_is_modelled_without_a_repeat(tmp_path):
    (tmp_path / "model.py").write_text(
        "import numpy as np\n"
        "def f(v):\n"
        "    return {'f': (v['a'] - 0.3) ** 2 + 0.05 * np.random.default_rng(int(v['a'] * 1e9)).normal()}\n"
    )
    (tmp_path / "study.toml").write_text(
        '[simulation]\npython = "model.py:f"\nnoisy = true\n[variables]\na = [0, 1]\n'
        '[objective]\nminimize = "f"\n[search]\nmethod = "lhs"\nbudget = 40\nseed = 0\n'
    )
    result = (study := build_study(read_sections(tmp_path / "study.toml"))).run()
    assert not repeats(result)
    assert abs(result.best.variables["a"] - 0.3) < 0.1
    assert globalopt.load(study.store).best.uncertainty.noise == pytest.approx(0.05, rel=0.4)


def test_a_lucky_value_does_not_reach_a_target():
    problem = globalopt.Problem(with_noise(bowl, 0, f=0.1), SQUARE, minimize="f", noisy=True)
    result = globalopt.Study(problem, budget=30, seed=0, target=-0.05).run()
    assert min(each.objective for each in result.evaluations) < -0.05
    assert "target" not in result.reason


@pytest.mark.parametrize("seed", range(4))
def test_a_few_values_do_not_reach_a_target(seed):
    problem = globalopt.Problem(with_noise(bowl, seed, f=0.1), SQUARE, minimize="f", noisy=True)
    assert "target" not in globalopt.Study(problem, budget=6, seed=seed, target=0.5).run().reason


def test_a_target_is_reached_in_noise():
    problem = globalopt.Problem(with_noise(bowl, 0, f=0.02), SQUARE, minimize="f", noisy=True)
    result = globalopt.Study(problem, budget=40, seed=0, target=0.1).run()
    assert "target" in result.reason
    assert bowl(result.best.variables)["f"] < 0.1


@pytest.mark.parametrize("failures", [2, 99])
def test_failed_repeats_are_tried_again_or_reported(failures):
    noisy, seen, failed = with_noise(bowl, 2, f=0.05), [], []

    def simulate(v):
        if v in seen and len(failed) < failures:
            failed.append(v)
            raise globalopt.SimulationError("no licence")
        seen.append(dict(v))
        return noisy(v)

    problem = globalopt.Problem(simulate, SQUARE, minimize="f")
    result = globalopt.Study(problem, method="ga", budget=50, seed=0).run()
    assert ("is noisy" if failures == 2 else "may be noisy") in result.reason


def test_a_constant_simulation_is_reported():
    assert "same value, 1e+30" in globalopt.minimize(lambda x: 1e30, [(0, 1)] * 2, budget=15, seed=0).message
    assert "same value" not in globalopt.minimize(lambda x: x[0], [(0, 1)] * 2, budget=15, seed=0).message


def test_noise_in_many_variables_is_tested_without_a_fit(monkeypatch):
    monkeypatch.delattr("globalopt.hybrid.noise.Smoother")
    rng = np.random.default_rng(0)
    found = globalopt.minimize(lambda x: rng.normal(), [(0, 1)] * 61, method="ga", budget=145, seed=0)
    assert "is noisy" in found.message


def test_noisy_false_is_believed_and_other_values_are_refused():
    problem = globalopt.Problem(with_noise(bowl, 0, f=0.1), SQUARE, minimize="f", noisy=False)
    result = globalopt.Study(problem, budget=30, seed=0).run()
    assert not repeats(result)
    assert result.best.uncertainty is None
    with pytest.raises(InputError, match="noisy must be"):
        globalopt.Problem(bowl, SQUARE, minimize="f", noisy="yes")


@pytest.mark.parametrize(
    "extra", [lambda a, b: 0.1 * np.sin(9e4 * a * b + 7e3 * a), lambda a, b: abs(a - b) + abs(a - 0.4)]
)
def test_a_rugged_or_kinked_function_is_not_taken_for_noisy(extra):
    problem = globalopt.Problem(lambda v: {"f": bowl(v)["f"] + extra(**v)}, SQUARE, minimize="f")
    result = globalopt.Study(problem, budget=45, seed=0).run()
    assert repeats(result) <= 1
    assert result.best.uncertainty is None
    assert result.best.objective == min(each.objective for each in result.evaluations)


@pytest.mark.parametrize("unit", [1.0, 9.81])
def test_rounded_outputs_are_refined_to_their_last_digit_and_no_further(unit):
    def printed(v):
        return {"f": unit * round(0.6 + bowl(v)["f"], 4), "g": round(bowl(v)["g"], 4)}

    result = globalopt.Study(
        globalopt.Problem(printed, SQUARE, minimize="f", constraints=LIFT), budget=60, seed=0
    ).run()
    x = np.array([each.point for each in result.evaluations])
    assert sum(abs(x[:i] - x[i]).max(axis=1).min() < 1e-3 for i in range(1, len(x))) <= 6
    assert bowl(result.best.variables)["f"] < 0.08 + 2e-4
    assert result.optima[0].reason.startswith("output resolution reached")
    assert result.best.uncertainty is None


def test_the_intervals_of_very_short_runs_hold_the_truth():
    held = 0
    for seed in range(20):
        problem = globalopt.Problem(with_noise(bowl, seed, f=0.05), SQUARE, minimize="f", noisy=True)
        best = globalopt.Study(problem, method="lhs", budget=8, seed=seed).run().best
        held += abs(best.objective - bowl(best.variables)["f"]) < 1.96 * best.uncertainty.standard_error
    assert held >= 17


def test_noise_is_noticed_by_a_resume_that_begins_near_the_end(tmp_path):
    problem = globalopt.Problem(with_noise(bowl, 2, f=0.05), SQUARE, minimize="f")
    first = globalopt.Study(problem, method="ga", budget=23, seed=0, store=tmp_path).run()
    second = globalopt.Study(problem, method="ga", budget=26, seed=0, store=tmp_path).run()
    assert first.best.uncertainty is None
    assert "is noisy" in second.reason
