"""The study of the cooling fin with and without its coarse mesh: the best mass against the cost.

python -m benchmarks.cooling_fin [PICTURE]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from globalopt.results.evaluation import in_order
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections

STUDY = Path(__file__).parents[1] / "studies" / "cooling_fin" / "study.toml"
OUTPUT = Path(__file__).parent / "output"


def draw(axes, result, cost, colour, label):
    evaluations = in_order(result.evaluations, result.stand_ins)
    true = np.array([not each.fidelity for each in evaluations])
    spent = np.cumsum(np.where(true, 1.0, cost))
    masses = np.array([each.responses["mass"] for each in evaluations])
    best = np.minimum.accumulate(np.where(true & [each.feasible for each in evaluations], masses, np.inf))
    axes.step(spent, best, where="post", color=colour, label=label)
    axes.plot(spent[true], masses[true], "o", color=colour, ms=3)
    if not true.all():
        axes.plot(
            spent[~true], masses[~true], "+", color="#9d86c4", ms=4, zorder=1, label="coarse evaluations"
        )
    print(label, [(round(float(spent[i]), 1), float(best[i])) for i in np.flatnonzero(np.diff(best)) + 1])


def main(picture):
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    sections = read_sections(STUDY, [])
    cost = sections["fidelities"].values["coarse"]["cost"]
    draw(axes, build_study(sections, OUTPUT / "fin.results").run(), cost, "#c2410c", "both meshes")
    alone = read_sections(STUDY, ["search.budget=50"])
    alone["fidelities"].values.clear()
    draw(axes, build_study(alone, OUTPUT / "fin_alone.results").run(), cost, "#0072b2", "fine mesh alone")
    axes.set(
        xlabel="cost, in evaluations on the fine mesh", ylabel="mass, kg/m", ylim=(0.36, 0.6), xlim=(0, 50)
    )
    axes.legend(title="lines: the best feasible true design")
    figure.savefig(picture, dpi=130)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else OUTPUT / "cooling_fin.png")
