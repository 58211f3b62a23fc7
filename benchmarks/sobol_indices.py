"""How often the 95% intervals of Sobol indices hold the exact index, and how wide they are.

python benchmarks/sobol_indices.py [--cases ishigami ...] [--sizes 50 200] [--seeds 20]
"""

import argparse
import math
import time
import zlib

import numpy as np

from globalopt import Problem
from globalopt.results.evaluation import Evaluation
from globalopt.results.sobol import SobolAnalysis
from globalopt.sampling import latin_hypercube, sobol


def ishigami(x):
    a, b, c = math.pi * (2 * x - 1)
    return math.sin(a) + 7 * math.sin(b) ** 2 + 0.1 * c**4 * math.sin(a)


def ishigami_indices():
    first, second, joint = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    return np.array([first, second, 0, first + joint, second, joint]) / (first + second + joint)


def product_indices(variances):
    """Of a product of functions of one variable each, with mean 1 and these variances."""
    whole = np.prod(1 + variances)
    return np.concatenate([variances, variances * whole / (1 + variances)]) / (whole - 1)


G, RATES = np.array([0, 1, 4.5, 9, 99, 99, 99, 99]), 3 * 0.7 ** np.arange(20)
STEPS, PEAK = np.array([1, 0.5, 0.2]), np.array([6.0, 3, 1, 0.1])
ISHIGAMI = ishigami_indices()
G_INDICES = product_indices(1 / (3 * (1 + G) ** 2))


def g_function(x):
    return np.prod((abs(4 * x - 2) + G) / (1 + G))


def exponential_indices(rates):
    return product_indices(rates / 2 / np.tanh(rates / 2) - 1)


def scatter(x):
    return np.random.default_rng(zlib.crc32(x.tobytes()))


# Each is a function on the unit box, NaN where it fails, with its exact first-order and then total indices.
CASES = {
    "ishigami": (ishigami, ISHIGAMI),
    "ishigami-rounded": (lambda x: float(f"{1000 + ishigami(x):.4g}"), ISHIGAMI),
    "ishigami-noisy": (lambda x: ishigami(x) + scatter(x).normal(), ISHIGAMI),
    "ishigami-failing": (lambda x: math.nan if scatter(x).random() < 0.2 else ishigami(x), ISHIGAMI),
    "ishigami-corner": (lambda x: math.nan if x[0] + x[2] > 1.45 else ishigami(x), ISHIGAMI),
    "g-function": (g_function, G_INDICES),
    "g-function-corner": (lambda x: math.nan if x[0] + x[1] > 1.45 else g_function(x), G_INDICES),
    "steps": (lambda x: np.prod(1 + STEPS * np.sign(x - 0.5)), product_indices(STEPS**2)),
    "peak": (lambda x: math.exp(PEAK @ x), exponential_indices(PEAK)),
    "twenty": (lambda x: math.exp(RATES @ x / 2), exponential_indices(RATES / 2)),
}


def estimate(function, dimension, size, seed):
    """Rows of value, low and high. Even seeds take a Sobol sequence, and odd ones a Latin hypercube."""
    names = [f"x{i}" for i in range(dimension)]
    points = (latin_hypercube if seed % 2 else sobol)(size, dimension, np.random.default_rng(seed))
    evaluations = [
        Evaluation(number, dict(zip(names, x, strict=True)), x, "sample", "sobol", {"f": float(function(x))})
        for number, x in enumerate(points)
    ]
    formulation = Problem(function, dict.fromkeys(names, (0, 1)), minimize="f").formulation
    found = SobolAnalysis(formulation, evaluations).of("f")
    return np.array([*found.first.values(), *found.total.values()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--sizes", nargs="+", type=int, default=[50, 200])
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()
    print("| case | evaluations | covered | least covered index | largest error | widest interval | CPU s |")
    for name in given.cases:
        function, exact = CASES[name]
        for size in given.sizes:
            began = time.process_time()
            runs = [estimate(function, len(exact) // 2, size, seed) for seed in range(given.seeds)]
            value, low, high = np.moveaxis(runs, 2, 0)
            covered = (low <= exact) & (exact <= high)
            error, width = (np.median(each.max(axis=1)) for each in (abs(value - exact), high - low))
            seconds = (time.process_time() - began) / given.seeds
            print(
                f"| {name} | {size} | {covered.mean():.1%} | {covered.sum(axis=0).min()} of {given.seeds} "
                f"| {error:.2g} | {width:.2g} | {seconds:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
