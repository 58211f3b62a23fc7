"""`auto` in many variables against Py-BOBYQA and L-BFGS-B with differences, all from the centre of the box.

    python -m benchmarks.many_variables [--variables 40] [--tuning] [--no-bobyqa] [FUNCTION ...]

Prints the base-10 logarithm of the gap that is left, as a share of the first, at each budget.
"""

import argparse
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import optimize
from scipy.optimize import rosen

import globalopt
from globalopt.arrays import Vector

Function = Callable[[Vector], float]
BUDGETS = (1.5, 3, 5, 10)  # for each variable
SOLVED = 1e-12
TIE = 0.1  # in the logarithm


def functions(n: int, tuning: bool) -> dict[str, Function]:
    """Of the offset from the minimum, which is 0."""
    rng = np.random.default_rng(n)
    q, order, index = np.linalg.qr(rng.standard_normal((n, n)))[0], rng.permutation(n), np.arange(1, n + 1)
    small, decay = np.linalg.qr(rng.standard_normal((6, 6)))[0], 0.6**order

    def scales(condition: float, size: int = n) -> Vector:
        return np.geomspace(1, condition, size)

    def powell(d: Vector) -> float:
        a, b, c, e = d[: n // 4 * 4].reshape(4, -1)
        return float(np.sum((a + 10 * b) ** 2 + 5 * (c - e) ** 2 + (b - 2 * c) ** 4 + 10 * (a - e) ** 4))

    def broyden(d: Vector) -> float:
        x = np.pad(d / 5, 1)
        return float(np.sum(((3 - 2 * x[1:-1]) * x[1:-1] - x[:-2] - 2 * x[2:]) ** 2))

    def dixon_price(x: Vector) -> float:
        return float(x[0] ** 2 + np.arange(2, len(x) + 1) @ (2 * x[1:] ** 2 + 2 * x[1:] - x[:-1]) ** 2)

    if tuning:
        return {
            "sphere": lambda d: d @ d,
            "separable": lambda d: scales(1e3)[order] @ d**2,
            "rotated": lambda d: scales(1e2) @ (q @ d) ** 2,
            "ill-conditioned": lambda d: scales(1e4) @ (q @ d) ** 2,
            "rosenbrock": lambda d: rosen(d / 2 + 1),
            "five-matter": lambda d: rosen(d[order[:5]] / 2 + 1),
            "six-dominate": lambda d: scales(100, 6) @ (small @ d[order[:6]]) ** 2 + 1e-3 * d @ d,
            "decaying": lambda d: decay @ (np.cosh(d) - 1) + (decay @ d) ** 2,
            "exponentials": lambda d: np.sum(np.expm1(0.6 * q @ d) - 0.6 * q @ d),
            "low-rank": lambda d: (q[:4] @ d) ** 2 @ [1, 3, 10, 30] + np.sum((q[:4] @ d) ** 4),
            "chain": lambda d: np.sum(np.diff(d) ** 2) + 0.05 * d @ d,
            "rounded": lambda d: float(f"{100 + scales(1e2) @ (q @ d) ** 2:.5g}") - 100,
        }
    return {
        "powell": powell,
        "broyden": broyden,
        "huber": lambda d: np.sum(np.sqrt(1 + scales(10) * (q @ d) ** 2) - 1),
        "zakharov": lambda d: d @ d + (index @ d / n) ** 2 + (index @ d / n) ** 4,
        "powers": lambda d: np.sum(abs(q @ d) ** (2 + 4 * index / n)),
        "running-sums": lambda d: np.sum(np.cumsum(d) ** 2),
        "eight-dominate": lambda d: dixon_price(d[order[:8]] / 4) + 1e-4 * np.sum(np.log1p(d * d)),
        "four-matter": lambda d: np.sum(np.cosh(small[:, :4] @ d[order[:4]]) - 1),
        "griewank": lambda d: 1 + d @ d / 40 - np.prod(np.cos(10 * d / np.sqrt(index))),
        "rounded-powell": lambda d: float(f"{powell(d):.5g}"),
    }


class _SpentError(Exception):
    pass


def history(tool: str, function: Function, n: int, budget: int) -> Vector:
    """The gap after each evaluation."""
    minimum, start, box = np.random.default_rng(n + 1).uniform(-2, 2, n), np.zeros(n), np.full(n, 5.0)
    values: list[float] = []

    def counted(x: Vector) -> float:
        if len(values) == budget:
            raise _SpentError
        values.append(float(function(x - minimum)))
        return values[-1]

    with suppress(_SpentError):
        bounds = optimize.Bounds(-box, box)
        if tool == "auto":
            globalopt.minimize(counted, bounds, x0=start, budget=budget, seed=0)
        elif tool == "L-BFGS-B":
            optimize.minimize(counted, start, method=tool, bounds=bounds, options={"ftol": 0, "gtol": 0})
        else:
            import pybobyqa

            pybobyqa.solve(counted, start, bounds=(-box, box), maxfun=budget, scaling_within_bounds=True)
    gaps = np.minimum.accumulate(np.pad(values, (0, budget - len(values)), "edge")) / values[0]
    return np.asarray(np.log10(np.maximum(gaps, SOLVED)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--variables", type=int, default=40)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--no-bobyqa", action="store_true", help="it takes hours in hundreds of variables")
    arguments = parser.parse_args()
    n, peers = arguments.variables, ["L-BFGS-B"] + ["Py-BOBYQA"] * (not arguments.no_bobyqa)
    budgets, rows, seconds = np.array([int(n * each) for each in BUDGETS]), [], 0.0
    print("budgets", budgets, "for", " | ".join(["auto", *peers]))

    def show(name: str, row: Vector) -> None:
        print(f"{name:16}", " | ".join(" ".join(f"{gap:5.1f}" for gap in gaps) for gaps in row), flush=True)

    for name, function in functions(n, arguments.tuning).items():
        if name in (arguments.names or [name]):
            seconds -= time.process_time()
            ours = [history("auto", function, n, budget)[-1] for budget in budgets.tolist()]
            seconds += time.process_time()
            rows.append(
                [ours, *(history(peer, function, n, int(budgets[-1]))[budgets - 1] for peer in peers)]
            )
            show(name, np.array(rows[-1]))
    table = np.array(rows)
    show("mean", table.mean(axis=0))
    print("behind the better peer:", (table[:, 0] > table[:, 1:].min(axis=1) + TIE).sum(axis=0))
    print(f"CPU of auto for each evaluation: {1e3 * seconds / budgets.sum() / len(rows):.1f} ms")


if __name__ == "__main__":
    main()
