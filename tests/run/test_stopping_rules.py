from dataclasses import replace

import numpy as np
import pytest

from globalopt import InputError, Problem, Study, minimize
from globalopt.results.ledger import Ledger
from globalopt.run.stopping import StoppingRules


def scripted(values, goal="minimize", **settings):
    """Each simulation gives the next (objective, constraint)."""
    answers = iter(values)
    problem = Problem(
        lambda design: dict(zip("fg", np.append(next(answers), 0), strict=False)),
        {"x": (0, 1)},
        constraints={"g": {"max": 0}},
        **{goal: "f"},
    )
    return Study(problem, method="sobol", budget=len(values), seed=0, **settings).run()


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_only_a_feasible_design_reaches_the_target(goal, sign):
    result = scripted([5 * sign, (sign, 1), 3 * sign, 2 * sign, 0, 0], goal, target=2 * sign)
    assert (len(result.evaluations), result.reason) == (4, f"the target of {2 * sign} is reached")


@pytest.mark.parametrize(
    ("values", "count"),
    [
        ([5, 4, 4, 4, 4, 1], 5),
        ([5, 2, 2 - 1e-6, 2 - 2e-6, 2 - 3e-6, 1], 5),
        ([1e6 + 5, 1e6 + 4, 1e6 + 3, 1e6 + 2, 1e6 + 1, 1e6], 6),
        ([1e20, 9, 8, 7, 6, 5], 6),
        ([2e30, 1e30, 1e9, 0.9, 0.8, 0.7, 0.6, 0.6, 0.6, 0.6, 0], 10),
        ([1, 1e-3, 1e-6, 1e-9, 1e-12, 1e-15, 1e-18, 1e-21], 7),
        ([(1, 9), (2, 8), (3, 7), (4, 6), 9, (1, 1), 9, 9, 1], 8),
    ],
)
def test_patience_counts_from_the_last_gain_that_matters(values, count):
    assert len(scripted(values, patience=3).evaluations) == count


def test_a_rule_holds_on_a_resume_until_it_is_changed(tmp_path):
    def run(target):
        return minimize(
            lambda x, a: (x[0] - a) ** 2, [(-3, 3)], args=1.0, seed=0, store=tmp_path, target=target
        )

    first = run(0.5)
    assert run(0.5).nfev == first.nfev < run(1e-8).nfev < 200
    assert run(1e-8).x == pytest.approx([1], abs=1e-4)


@pytest.mark.parametrize("settings", [{"target": "low"}, {"target": np.nan}, {"patience": 0}])
def test_a_bad_rule_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        scripted([1], **settings)


@pytest.mark.parametrize("slope", [1.0, -1.0])
def test_in_noise_patience_goes_by_estimates_and_not_by_a_lucky_value(slope):
    x, noise = np.linspace(1, 0, 50), 0.25 * (-1.0) ** np.arange(50)
    noise[25] = -0.7
    values, first = slope * x + noise, scripted([1])
    assert slope < 0 or values[26:46].min() > values[25]
    ledger = Ledger(first.formulation)
    ledger.declared_noisy = True
    rules = StoppingRules(ledger, None, 20)
    for number, (at, value) in enumerate(zip(x, values, strict=True), 1):
        design = {"variables": {"x": at}, "point": np.array([at]), "responses": {"f": value, "g": -1.0}}
        ledger.add(replace(first.evaluations[0], number=number, **design))
        if reason := rules.reason():
            break
    assert (reason is None) if slope > 0 else number < 26
