"""The cost of the marched adjoints, and section 6 of Herskovits, Laporte, Le Tallec and Santos.

python benchmarks/time_marching.py memory | cost | convergence | study     A second run of `study` resumes.
"""

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from globalopt.solvers.jax_setup import jax
from globalopt.solvers.model.state import parameters_of
from globalopt.solvers.numerics.marching import march
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections

ROOT = Path(__file__).resolve().parents[1]
SMOOTHING = 0.1


def study(folder=None, **keys):
    overrides = [f"simulation.{key}={value}" for key, value in keys.items()]
    return build_study(read_sections(ROOT / "studies" / "rae2822_ordinates.toml", overrides), folder)


def simulation(**keys):
    return study(**keys).problem.simulation


def timed(work):
    """The CPU seconds of a second call, which compiles nothing."""
    work()
    start = time.process_time()
    work()
    return time.process_time() - start


def drag_gradient(wing, state=None):
    return np.array([*wing.differentiate({}, ["cd"], state)["cd"].values()])


def memory():
    """The working memory that the compiler sets aside for the reverse sweep, which is not run."""
    wing = simulation()
    (model,) = wing._models
    parameters = parameters_of(model, wing.vector({}))

    def every_stage(advance, start, steps):
        return jax.lax.scan(lambda state, number: (advance(state, number), None), start, np.arange(steps))[0]

    for steps in (200, 3200):
        for name, marcher in {"every stage's state": every_stage, "checkpoints": march}.items():

            def drag(parameters, steps=steps, marcher=marcher):
                last = marcher(lambda *at: model.advance(*at, parameters), model.guess(parameters), steps)
                return model.outputs(last, parameters)["cd"]

            sizes = jax.jit(jax.grad(drag)).lower(parameters).compile().memory_analysis()
            print(f"{steps:5} steps, {name}: {sizes.temp_size_in_bytes / 1e6:.0f} MB", flush=True)


def cost():
    steady = {"time_steps": 0, "tolerance": 1e-8}
    for name, keys in {
        "200 steps, reverse sweep": {},
        "explicit, pseudo-time": steady | {"stepping": "explicit", "adjoint": "pseudo-time"},
        "implicit, factorized": steady,
    }.items():
        wing = simulation(**keys)
        (model,), state = wing._models, wing.evaluate({}).state
        parameters, start = parameters_of(model, wing.vector({})), time.process_time()
        model.linear.forget()
        model.solve(parameters, **wing._solve_options)
        flow, adjoint = time.process_time() - start, timed(lambda: drag_gradient(wing, state))  # noqa: B023
        print(f"{name}: flow {flow:.2f} s, gradient {adjoint:.2f} s, {adjoint / flow:.1f} flows", flush=True)


def convergence():
    """On 64 wall nodes, where the sweeps are short."""
    keys = {"mesh": 64, "shape_variables": 40}
    steady = simulation(**keys, time_steps=0)
    exact = drag_gradient(steady)
    print(f"steady: cd {steady.evaluate({}).responses['cd']:.5f}")
    wings = {f"{steps} steps": simulation(**keys, time_steps=steps) for steps in (200, 600, 1800)}
    for name, wing in (
        wings | {"pseudo-time": simulation(**keys, time_steps=0, adjoint="pseudo-time")}
    ).items():
        solution = wing.evaluate({})
        error = np.linalg.norm(drag_gradient(wing, solution.state) - exact) / np.linalg.norm(exact)
        print(f"{name}: {solution.responses}, gradient off by {error:.1e}", flush=True)


def change(wing, design):
    start, best = (wing.evaluate(each).responses for each in ({}, design))
    residual = f", residual {best['residual']:.1e}" if "residual" in best else ""
    return (
        f"{1e4 * start['cd']:.0f} to {1e4 * best['cd']:.0f} counts ({best['cd'] / start['cd'] - 1:+.1%}), "
        f"area {best['area'] / start['area']:.2%}, cl {start['cl']:.2f} to {best['cl']:.2f}{residual}"
    )


def run_studies():
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for row, steps in zip(panels, (0, 200), strict=True):
        for axes, smoothing in zip(row, (0, SMOOTHING), strict=True):
            folder = ROOT / "benchmarks" / "output" / f"ordinates_{steps}_{smoothing}"
            own = study(folder, time_steps=steps, smoothing=smoothing)
            result = own.run()
            title = f"{f'{steps} steps' if steps else 'steady'}, smoothing {smoothing}"
            wing, best = own.problem.simulation, result.best.variables
            print(f"{title}: {len(result.evaluations)} designs, {result.failed} failed")
            print(
                "  counts:",
                *(f"{1e4 * each.objective:.0f}" for each in result.evaluations if not each.failed),
            )
            print("  as searched:", change(simulation(time_steps=steps, smoothing=smoothing), best))
            if not smoothing:  # as the paper does
                print("  smoothed afterwards:", change(simulation(time_steps=steps, smoothing=0.02), best))
            for mesh in ("coarse", "medium"):
                judge = simulation(time_steps=0, smoothing=smoothing, mesh=mesh)
                print(f"  steady, {mesh}:", change(judge, best), flush=True)
            for design, style in (({}, {"color": "0.6", "linestyle": "--"}), (best, {})):
                axes.plot(*wing._airfoil.geometry.outline.points(wing._airfoil.vector(design)).T, **style)
            axes.set_title(title)
    figure.supxlabel("x / c")
    figure.supylabel("y / c, stretched")
    figure.savefig(ROOT / "benchmarks" / "output" / "ordinates.png", dpi=90)


if __name__ == "__main__":
    parts = {"memory": memory, "cost": cost, "convergence": convergence, "study": run_studies}
    for name in sys.argv[1:] or parts:
        parts[name]()
