"""The one-shot methods beside Ghattas and Orozco's tables 5.1 and 5.2, and on the transonic Euler study.

python benchmarks/one_shot.py [saving] [naca] [spline] [nozzle] [euler] [derivatives]

Work is counted from the start design's solve on. Times are CPU seconds of this process, after compilation.
The methods take turns, and each time is the median of its repeats. `saving` takes about a minute.
"""

import re
import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

from globalopt import Study
from globalopt.solvers import EulerAirfoil, PotentialAirfoil
from globalopt.solvers.numerics.sparse import factorizations
from globalopt.studyfile.build import build_study
from globalopt.studyfile.sweep import read_cases

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

METHODS = ("pff", "pfp", "cbips", "cbipm", "cbipc", "one-shot")
# The paper's CPU seconds and iterations, from Mach 0.40 to 0.68, and from 10 to 40 variables.
TABLE_5_1 = {
    "pff": ((964, 975, 1051, 1258, 1252, 1385, 2865), (10, 10, 11, 11, 11, 12, 13)),
    "pfp": ((724, 790, 775, 801, 822, 961, 1742), (9, 10, 10, 10, 10, 11, 11)),
    "cbips": ((644, 685, 691, 667, 668, 735, 1224), (15, 16, 16, 15, 15, 17, 24)),
    "cbipm": ((637, 639, 639, 699, 703, 997, 1153), (10, 10, 10, 11, 11, 16, 18)),
    "cbipc": ((527, 526, 528, 538, 543, 571, 907), (10, 10, 11, 11, 11, 12, 15)),
}
TABLE_5_2 = {
    "pff": ((5317, 5734, 6927, 7979, 10328, 19482), (33, 37, 39, 33, 42, 63)),
    "cbipm": ((2791, 1903, 3281, 4411, 5020, 8242), (38, 24, 38, 42, 42, 49)),
}


class Run(NamedTuple):
    objective: float
    converged: bool
    iterations: str
    factorizations: int
    seconds: float


def studies(name, *overrides):
    """Without stand-ins, which only `sqp` would use."""
    for case in read_cases(ROOT / "studies" / f"{name}.toml", overrides):
        none = replace(case.sections["fidelities"], values={})
        yield case.name, build_study({**case.sections, "fidelities": none})


def run(study, method, budget=None):
    before, began = factorizations(), time.process_time()
    result = Study(study.problem, method=method, budget=budget or study.budget, options=study.options).run()
    seconds, iterations = time.process_time() - began, re.search(r"(\d+) iterations", result.reason)
    converged = any(each.converged for each in result.optima)
    return Run(
        result.best.objective,
        converged,
        iterations[1] if iterations else "-",
        factorizations() - before,
        seconds,
    )


def in_turn(study, methods, repeats):
    """Each method's run with its median time, and its saving in each round. A load then weighs on all alike."""
    for method in methods:
        run(study, method, budget=2)  # compiles
    rounds = [[run(study, method) for method in methods] for _ in range(repeats)]
    return {
        method: (
            rounds[0][index]._replace(seconds=median(each[index].seconds for each in rounds)),
            sorted(each[0].seconds / each[index].seconds for each in rounds),
        )
        for index, method in enumerate(methods)
    }


def compare(title, cases, methods, paper, repeats=3):
    """Savings are against the first of the methods."""
    print(f"\n{title}\n")
    print(
        "| case | method | objective | iterations | paper | factorizations | saving | seconds | saving | paper |"
    )
    print("|---" * 10 + "|")
    for index, (name, study) in enumerate(cases):
        runs = in_turn(study, methods, repeats)
        first, _ = runs[methods[0]]
        for method, (each, savings) in runs.items():
            theirs = ["-", "-"]
            if method in paper:
                seconds, iterations = paper[method]
                theirs = [iterations[index], f"{paper[methods[0]][0][index] / seconds[index]:.1f}"]
            print(
                f"| {name} | {method} | {each.objective:.5g}{'' if each.converged else ' (not converged)'} "
                f"| {each.iterations} | {theirs[0]} | {each.factorizations} "
                f"| {first.factorizations / each.factorizations:.1f} | {each.seconds:.2f} "
                f"| {median(savings):.2f} ({savings[0]:.1f} to {savings[-1]:.1f}) | {theirs[1]} |",
                flush=True,
            )


def saving():
    for mesh, repeats in (("coarse", 25), ("medium", 3)):
        cases = studies("one_shot_naca", "simulation.mach=0.5", f"simulation.mesh={mesh}")
        cases = [(mesh, study) for _, study in cases]
        compare("NACA 2412 from its pressure at Mach 0.5", cases, ("pff", "cbipc", "one-shot"), {}, repeats)


def naca():
    compare("NACA 2412 from its pressure, and table 5.1", studies("one_shot_naca"), METHODS, TABLE_5_1)


def spline():
    methods = ("pff", "cbipm", "cbipc")
    compare("The same with a spline, and table 5.2", studies("one_shot_spline"), methods, TABLE_5_2, 1)


def euler():
    cases = [
        ("coarse", study)
        for _, study in studies("transonic_drag", "simulation.mesh=coarse", "cluster.backend=serial")
    ]
    compare("Transonic drag, with area and lift held", cases, ("sqp", "pfp", "cbipc", "one-shot"), {}, 1)


def derivatives():
    from support.derivatives import disagreements

    models = {
        "potential": (
            PotentialAirfoil("naca2410", target="naca2412", shape="naca", mach=0.6, alpha=1, mesh="coarse"),
            ["pressure_mismatch", "cl", "cm", "area"],
        ),
        "euler": (
            EulerAirfoil(
                "naca2412", mach=0.8, mesh=32, shape_variables=2, alpha_range=(-1, 1), tolerance=1e-12
            ),
            ["cd", "cl", "cm"],
        ),
    }
    print("\n| model | direct against adjoint | differences against adjoint | Hessian against differences |")
    print("|---" * 4 + "|")
    for name, model in models.items():
        print(f"| {name} |", *(f"{error:.0e} |" for error in disagreements(*model).values()), flush=True)


def nozzle():
    from inverse_design import print_nozzle_costs

    print_nozzle_costs()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (saving, naca, spline, nozzle, euler, derivatives)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part {unknown.pop()}. Choose from: {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name]()
