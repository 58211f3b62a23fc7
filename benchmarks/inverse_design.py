"""The cost of each refiner on the nozzle of Pironneau and Vossinis, against the number of variables.

python benchmarks/inverse_design.py [METHOD ...]
"""

import sys

from globalopt import Problem, Study
from globalopt.methods import IN_SOLVER, REFINERS
from globalopt.solvers import Nozzle
from globalopt.solvers.numerics.sparse import factorizations

COUNTS = (14, 25, 50)
BUDGET = 1000
SHARE = 1e-4  # a run has converged when this much is left of the start's excess over the least mismatch
METHODS = [name for name in (*REFINERS, *IN_SOLVER) if name != "trust"]  # it takes minutes for each row
ON_RESIDUALS = ("gauss-newton", "gmres")

# The paper's counts are only in diagrams. This is what its section III.3 says of them.
PAPER = {
    "reachable": {
        "steepest-descent": "over twice the cost from 14 to 25, under twice from 25 to 50",
        "newton-gmres": "alike at 14 and 25, under twice the cost at 50",
        "gmres": "alike at 14 and 25, over twice the cost at 50",
        "gauss-newton": "slow; twice the cost from 25 to 50",
        "powell": "too costly at 25; not tried at 50",
    },
    "unreachable": {
        "steepest-descent": "finds the minimum, with costs that grow as above",
        "newton-gmres": "finds the minimum, with costs that grow as above",
        "gmres": "ends at almost twice the minimum",
        "gauss-newton": "ends above the minimum, with a wavy wall",
        "powell": "finds the minimum, slowly",
    },
}


class CountedNozzle(Nozzle):
    """Counts solves with the state's matrix: for the flow, and for derivatives."""

    flows = derivatives = 0

    def evaluate(self, design):
        CountedNozzle.flows += 1
        return super().evaluate(design)

    def differentiate(self, design, responses, state):
        # One adjoint gives the mismatch's gradient. The misfit's Jacobian takes one solve for each variable.
        CountedNozzle.derivatives += 1 if list(responses) == ["velocity_mismatch"] else len(design)
        return super().differentiate(design, responses, state)


def study(nozzle, method):
    goal = (
        {"least_squares": "velocity_misfit"} if method in ON_RESIDUALS else {"minimize": "velocity_mismatch"}
    )
    options = {"hessian": "differences"} if method == "newton" else {}  # so that its solves are counted here
    return Study(Problem(nozzle, **goal), method=method, options=options, budget=BUDGET, seed=0)


def cost(nozzle, method, start, least):
    """As "flow solves + derivative solves", or else the share of the excess that was left."""
    CountedNozzle.flows = CountedNozzle.derivatives = 0
    before = factorizations()
    enough = least + SHARE * (start - least)
    best = study(nozzle, method).run(lambda progress: progress.best.objective <= enough).best.objective
    if best > enough:
        return f"({(best - start) / (start - least) + 1:.0e})"
    if method in IN_SOLVER:  # their flows need not converge, so they are counted in factorizations
        return str(factorizations() - before)
    return f"{CountedNozzle.flows} + {CountedNozzle.derivatives}"


def print_nozzle_costs(methods=METHODS):
    print(f"Nozzle: flow solves + derivative solves until {SHARE:g} of the excess mismatch is left.")
    print(f"In brackets, what was left when the method ended or {BUDGET} flows were spent.")
    print(
        "A single number counts the factorizations of a one-shot method, to the end of a block of iterations."
    )
    for target, remarks in PAPER.items():
        nozzles = [CountedNozzle(shape_variables=count, target=target) for count in COUNTS]
        ends = [study(nozzle, "gauss-newton").run() for nozzle in nozzles]
        print(f"\n{target:18}" + "".join(f"{count:>12}" for count in COUNTS) + "   the paper")
        print(f"{'least mismatch':18}" + "".join(f"{end.best.objective:12.3e}" for end in ends))
        for method in methods:
            cells = [
                cost(nozzle, method, end.baseline.objective, end.best.objective)
                for nozzle, end in zip(nozzles, ends, strict=True)
            ]
            print(
                f"{method:18}" + "".join(f"{cell:>12}" for cell in cells),
                " ",
                remarks.get(method, ""),
                flush=True,
            )


if __name__ == "__main__":
    print_nozzle_costs(sys.argv[1:] or METHODS)
