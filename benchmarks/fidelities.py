"""The cost of a result with a stand-in that costs a tenth, against the same search without it.

python -m benchmarks.fidelities [--seeds 3] [--kinds good useless misleading] [--only NAME ...] [--smt] [--tuning]

Runs are kept in benchmarks/output/fidelities.json. `--again KIND ...` makes them anew; "alone" has no stand-in.
"""

import argparse
import json
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from globalopt import methods
from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Task

from .fidelity_problems import KINDS, REPORTING, TUNING

COST, TARGETS = 0.1, (1e-2, 1e-3)  # shares of the starting gap
KEPT = Path(__file__).parent / "output" / "fidelities.json"


class Finished(Exception):
    pass


class Meter:
    """Counts the cost, and notes it when a feasible true evaluation first meets each target."""

    def __init__(self, pair, stand_in):
        self.pair, self.functions = pair, {"": pair.truth, "cheap": stand_in}
        self.budget = max(20 * pair.dimension, 40)
        self.spent, self.reached, self.known = 0.0, [], {}

    def values(self, x, fidelity):
        if (key := (x.tobytes(), fidelity)) not in self.known:
            self.spent += COST if fidelity else 1
            if self.spent > self.budget + 1e-6:
                raise Finished
            values = self.known[key] = np.atleast_1d(self.functions[fidelity](x)).astype(float)
            if not fidelity and (values[1:] <= 1e-6).all():
                gap = (values[0] - self.pair.optimum) / self.pair.starting_gap
                self.reached += [self.spent for target in TARGETS[len(self.reached) :] if gap <= target]
            if len(self.reached) == len(TARGETS):
                raise Finished
        return self.known[key]

    def jacobian(self, x, fidelity):
        function, steps = self.functions[fidelity], 1e-6 * np.eye(len(x))
        return (
            np.array([np.atleast_1d(np.subtract(function(x + h), function(x - h))) for h in steps]).T / 2e-6
        )


def ours(meter, seed):
    pair, fidelities = meter.pair, {"cheap": COST} if meter.functions["cheap"] else {}
    task = Task(
        Space.box(pair.dimension),
        meter.budget,
        np.random.default_rng(seed),
        gradients=pair.gradients,
        constrained=pair.constraints > 0,
        fidelities=fidelities,
    )
    strategy = partial(methods.watched, "auto", methods.resolve("auto"), False)(task)
    while not strategy.done and (request := strategy.ask()):
        x, fidelity = request.x, request.fidelity
        values = meter.values(x, fidelity)
        jacobian = meter.jacobian(x, fidelity) if request.gradient and pair.gradients else None
        cost = COST if fidelity else 1.0
        strategy.tell(
            Outcome(
                x, values[0], values[1:], jacobian=jacobian, request=request, fidelity=fidelity, cost=cost
            )
        )


def smt_mfk(meter, seed):
    """Expected improvement on SMT's MFK, with the choice of level of Meliani et al. (2019), on nested designs."""
    from scipy.optimize import minimize
    from scipy.stats import norm
    from smt.applications.mfk import MFK, NestedLHS

    n, rng = meter.pair.dimension, np.random.default_rng(seed)
    cheap, true = NestedLHS(nlevel=2, xlimits=np.array([[0.0, 1.0]] * n), seed=seed)(n + 2)
    theta = np.ones(n)
    while True:
        low, high = (
            np.array([meter.values(x, f)[0] for x in xs]) for xs, f in ((cheap, "cheap"), (true, ""))
        )
        model = MFK(theta0=theta, print_global=False, n_start=1, hyper_opt="Cobyla", nugget=1e-10)
        model.set_training_values(cheap, low, name=0)
        model.set_training_values(true, high)
        model.train()

        def loss(x, model=model, high=high):
            x = np.atleast_2d(x)
            std = np.sqrt(np.maximum(model.predict_variances(x)[:, 0], 1e-30))
            z = (high.min() - model.predict_values(x)[:, 0]) / std
            return -np.log(np.maximum(std * (z * norm.cdf(z) + norm.pdf(z)), 1e-300))

        near = true[high.argmin()] + np.geomspace(1e-3, 0.2, 300)[:, None] * rng.standard_normal((300, n))
        tries = np.vstack([rng.random((700, n)), near.clip(0, 1)])
        start = tries[loss(tries).argmin()]
        x = minimize(lambda x: loss(x)[0], start, bounds=[(0, 1)] * n, options={"maxiter": 8}).x
        variances, factors = model.predict_variances_all_levels(x[None])
        from_cheap = float(variances[0, 0] * np.ravel(factors[0])[0])
        is_new = np.abs(cheap - x).max(axis=1).min() > 1e-6
        if not is_new or from_cheap / COST**2 < variances[0, 1] / (1 + COST) ** 2:
            x = x if np.abs(true - x).max(axis=1).min() > 1e-6 else rng.random(n)
            true = np.vstack([true, x])
        cheap = np.vstack([cheap[np.abs(cheap - x).max(axis=1) > 1e-6], x])


def costs(pair, kind, seed, kept, again):
    """To each target, with one that is missed counted at 1.5 budgets; the number of misses; and the CPU time."""
    key = f"{pair.name}/{kind}/{seed}"
    meter = Meter(pair, None if kind == "alone" else pair.stand_in(kind.removeprefix("smt "), seed))
    if key not in kept or kind in again:
        began = time.process_time()
        with suppress(Finished):
            (smt_mfk if kind.startswith("smt") else ours)(meter, seed)
        kept[key] = meter.reached, time.process_time() - began
        KEPT.parent.mkdir(exist_ok=True)
        KEPT.write_text(json.dumps(kept))
    reached, seconds = kept[key]
    missed = len(TARGETS) - len(reached)
    return [*reached, *[1.5 * meter.budget] * missed, missed, seconds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--kinds", nargs="*", default=list(KINDS), choices=KINDS)
    parser.add_argument("--only", nargs="*")
    parser.add_argument("--again", nargs="*", default=[])
    parser.add_argument("--smt", action="store_true", help="also SMT's MFK, with the good stand-in")
    parser.add_argument("--tuning", action="store_true")
    given = parser.parse_args()
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    kinds, rows = ["alone", *given.kinds, *["smt good"] * given.smt], []
    print(
        f"Cost to {TARGETS} of the starting gap: geometric means. In brackets: targets missed, CPU seconds."
    )
    print("| problem | correlation |", " | ".join(kinds), "|")
    for pair in TUNING if given.tuning else REPORTING:
        if given.only and pair.name not in given.only:
            continue
        runs = np.array(
            [[costs(pair, k, seed, kept, given.again) for seed in range(given.seeds)] for k in kinds]
        )
        rows.append(means := np.exp(np.log(runs[:, :, :-2]).mean(axis=1)))
        cells = [
            ", ".join(f"{cost:.1f}" for cost in mean) + " ({:.0f}, {:.1f})".format(*run[:, -2:].sum(axis=0))
            for mean, run in zip(means, runs, strict=True)
        ]
        correlation = np.mean([pair.correlation(pair.stand_in("good", seed)) for seed in range(given.seeds)])
        print(f"| {pair.name} | {correlation:.2f} |", " | ".join(cells), "|", flush=True)
    ratios = np.exp(np.log(np.array(rows) / np.array(rows)[:, :1]).mean(axis=0))
    print("| over alone | |", " | ".join(", ".join(f"{each:.2f}" for each in row) for row in ratios), "|")


if __name__ == "__main__":
    main()
