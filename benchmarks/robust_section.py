"""The drag rise of the section that is robust to its Mach number, beside that of the single-point optimum.

python -m benchmarks.robust_section [PICTURE]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from globalopt import Problem, SimulationError, Study
from globalopt.solvers import EulerAirfoil
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections

STUDY = Path(__file__).parents[1] / "studies" / "robust_mach.toml"
OUTPUT = Path(__file__).parent / "output"


def drag_rise(settings, designs, machs):
    """In counts, by design. A flow that does not converge is NaN."""
    counts = {name: np.full(len(machs), np.nan) for name in designs}
    for place, mach in enumerate(machs):
        solver = EulerAirfoil(**settings, mach=mach)
        for name, design in designs.items():
            try:
                counts[name][place] = 1e4 * solver.evaluate(design).responses["cd"]
            except SimulationError as error:
                print(f"{name} at Mach {mach:.3f}: {error}")
    return counts


def main(picture):
    sections = read_sections(STUDY, ["cluster.backend=serial"])
    settings = {key: value for key, value in sections["simulation"].values.items() if key != "solver"}
    low, high = sections["uncertain"].values["mach"]["uniform"]
    robust = build_study(sections, OUTPUT / "robust.results").run()
    nominal = EulerAirfoil(**settings, mach=(low + high) / 2)
    problem = Problem(nominal, minimize="cd", constraints=sections["constraints"].values)
    single = Study(
        problem, method="sqp", budget=len(robust.evaluations), store=OUTPUT / "single.results"
    ).run()
    designs = {
        "start": {},
        "single-point optimum": single.best.variables,
        "robust optimum": robust.best.variables,
    }
    # The midpoint rule, on other Mach numbers than the search saw, and two more on each side.
    machs = low + (high - low) * (np.arange(-2, 10) + 0.5) / 8
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(low, high, color="0.92", label="range of the Mach number")
    for name, counts in drag_rise(settings, designs, machs).items():
        inside = counts[2:-2]
        print(
            f"{name}: mean {inside.mean():.1f}, standard deviation {inside.std():.1f}, most {inside.max():.1f}"
        )
        axes.plot(machs, counts, "o-", markersize=3, label=name)
    axes.set(xlabel="Mach number", ylabel=f"drag counts at cl = {settings['cl']}", ylim=(0, None))
    axes.legend(frameon=False)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else OUTPUT / "robust_mach.png")
