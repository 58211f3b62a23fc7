"""The figures of the papers' smaller cases, in docs/papers.md and docs/benchmarks/papers.md.

    python benchmarks/papers.py [PART ...]

Counts of factorizations include the start design's solve. Times are CPU seconds on one thread, after compilation.
"""

import argparse
import re
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from globalopt import Study
from globalopt.solvers import EulerAirfoil
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.state import solve_state
from globalopt.solvers.numerics.sparse import factorizations
from support.bundled import bundled
from support.hock_schittkowski import CASES, Boxed


def row(label, study, method=None, **options):
    method = method or study.method
    before, began = factorizations(), time.process_time()
    result = Study(study.problem, method=method, budget=study.budget, options=options).run()
    seconds, iterations = time.process_time() - began, re.search(r"(\d+) iterations", result.reason)
    design = " ".join(f"{value:.4f}" for value in list(result.best.variables.values())[:4])
    print(
        f"| {label} | {method} {options or ''} | {result.baseline.objective:.5g} to {result.best.objective:.7g} "
        f"| {design} | {len(result.evaluations)} simulations | {iterations[1] if iterations else '-'} iterations "
        f"| {factorizations() - before} factorizations | {seconds:.1f} s | {result.reason.split(',')[0]} |",
        flush=True,
    )
    return result


def compiled(study):
    Study(study.problem, method="cbipc", budget=2, options={"leg_iterations": 1}).run()
    return study


def riblets():
    for period in (0.1135, 0.227):
        for mesh in (8, 16):
            study = bundled("riblets", f"simulation.period={period}", f"simulation.mesh={mesh}")
            row(f"period {period}, mesh {mesh}", study)
        ratio = study.problem.simulation.evaluate({"half_depth": 0.0763}).responses["drag_ratio"]
        print(f"At the paper's half depth the drag ratio is {ratio:.3f}.")


def grooves():
    """Each optimum is solved again on a mesh twice as fine."""
    for count in (2, 4, 8):
        keys = f"simulation.shape_variables={count}", f"simulation.mesh={max(16, 4 * count)}"
        best = row(f"{count} cosines", bundled("riblets_free", *keys)).best
        fine = bundled("riblets_free", keys[0], f"simulation.mesh={max(32, 8 * count)}").problem.simulation
        print(
            f"On the finer mesh the drag ratio is {fine.evaluate(best.variables).responses['drag_ratio']:.4f}."
        )


def marching():
    for period in (0.1135, 0.227):
        keys = (f"period={period}", "mesh=4", "marching=true", "inflow=parabola")
        row(f"period {period}, from a parabola", bundled("riblets", *(f"simulation.{key}" for key in keys)))


def beam():
    for name in ("beam_bending", "beam_torsion"):
        study = compiled(bundled(name))
        before = factorizations()
        study.problem.simulation.evaluate({each.name: each.start for each in study.problem.variables})
        print(f"One solve takes {factorizations() - before} factorizations.")
        for method in ("one-shot", "sqp", "newton"):
            best = row(name, study, method).best
        if name == "beam_bending":
            book = study.problem.simulation.evaluate({"r1": -0.25, "r2": -0.25, "r3": -0.16, "r4": -0.16})
            print(f"The book's design costs {book.responses['mismatch'] / best.objective - 1:.2%} more.")


def switches():
    choices = [{}, {"deflection": False}, {"curve": "restored"}, {"curve": "line"}]
    curves = ("parabola", "restored", "line")
    choices += [{"merit": merit, "curve": curve} for merit in ("objective", "penalty") for curve in curves]
    for name in ("beam_bending", "beam_torsion"):
        study = compiled(bundled(name, "simulation.mesh=[6, 2, 1]"))
        for options in choices:
            row(name, study, **options)


def cylinder():
    study = compiled(bundled("cylinder_inverse"))
    for method in ("cbipm", "pff"):
        best = row("cylinder", study, method).best
        print(
            f"The largest error in a radius is {np.abs(np.array([*best.variables.values()]) - 0.5).max():.0e}."
        )


def airfoils():
    for case, objective in enumerate(("velocity", "pressure")):
        row(f"Korn, by {objective}", bundled("korn_recovery", case=case))
    for method in ("sqp", "fdipa", "newton"):
        row("unreachable", bundled("airfoil_unreachable"), method)


def spline():
    result = row("RAE 2822, ten spline variables", bundled("rae2822_spline"))
    print(result.baseline.responses, result.best.responses, sep="\n")


def frozen():
    """The angle between the gradient with the flow held and the exact one."""
    knots = [0.25, 0.5, 0.75, 1.0, 1.2, 1.4, 1.6, 1.8]
    wing = EulerAirfoil("naca1410", mach=0.85, mesh="coarse", shape="spline", knots=knots)
    vector, free = wing.vector({}), [index for index in range(10) if index != knots.index(1.0)]
    linear = Linearization(wing.model, solve_state(wing.model, vector), vector, ["cd", "cl"])
    for name, exact, held in zip(
        ("cd", "cl"), linear.adjoint()[:, free], linear.frozen()[:, free], strict=True
    ):
        sizes = np.linalg.norm(exact), np.linalg.norm(held)
        angle = np.degrees(np.arccos(exact @ held / np.prod(sizes)))
        print(
            f"{name}: {angle:.0f} degrees from the exact gradient, and {sizes[1] / sizes[0]:.2f} of its length"
        )


def variants():
    """On the Hock-Schittkowski problems, with exact gradients."""
    for variant in ("herskovits", "tits-zhou", "barrier", "centred"):
        costs = []
        for boxed in map(Boxed, CASES.values()):
            simulated = boxed.run("fdipa", True, 300, variant=variant)[1].simulated
            history = [(each.objective, each.violation) for each in simulated]
            if needed := boxed.evaluations_to_solve(history):
                costs.append((needed, len(history)))
        print(
            f"| {variant} | {len(costs)} solved | {np.sum(costs, axis=0)} until solved, and until it stops |"
        )


def main():
    parts = {
        each.__name__: each
        for each in (riblets, grooves, marching, beam, switches, cylinder, airfoils, spline, frozen, variants)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    with threadpool_limits(1):
        for name in parser.parse_args().parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
