"""Runs ADODG case 2 alone and with a cheaper fidelity, and solves some of its designs again on a finer mesh.

python benchmarks/rans_study.py [NAME ...] [KEY=VALUE ...]     Results are kept in benchmarks/output.
"""

import os
import shutil
import sys
from pathlib import Path

from globalopt import SimulationError
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections

ROOT = Path(__file__).resolve().parents[1]
STUDY = ROOT / "studies" / "rae2822_viscous.toml"
RUNS = {
    "alone": [],
    "coarse": ["fidelities.coarse.mesh=coarse", "fidelities.coarse.cost=0.4"],
    "euler": ["fidelities.euler.solver=euler-airfoil", "fidelities.euler.mesh=coarse"],
}
FINER = "fine"


def cpu_seconds():
    return sum(os.times()[:4])


def report(mesh, start, best):
    print(
        f"  {mesh:8} {1e4 * start['cd']:.1f} to {1e4 * best['cd']:.1f} counts ({best['cd'] / start['cd'] - 1:+.1%}); "
        f"cm {best['cm']:.4f}; area {best['area'] / start['area']:.2%}; "
        f"alpha {start['alpha']:.2f} to {best['alpha']:.2f}",
        flush=True,
    )


def run(name, overrides):
    folder = ROOT / "benchmarks" / "output" / f"rae2822_viscous_{name}"
    shutil.rmtree(folder, ignore_errors=True)  # a resumed run could not be timed
    sections, began = read_sections(STUDY, RUNS[name] + overrides), cpu_seconds()
    result = build_study(sections, folder).run()
    print(
        f"{name}: {len(result.evaluations)} true and {len(result.stand_ins)} cheaper evaluations, "
        f"{result.failed} failed, {cpu_seconds() - began:.0f} CPU s"
    )
    report(sections["simulation"].values["mesh"], result.baseline.responses, result.best.responses)
    if name == "alone":
        confirm(result, overrides)


def confirm(result, overrides):
    """Walks along the search's path, since from cold the best shape's lift jumps past its target."""
    finer = read_sections(STUDY, [*overrides, f"simulation.mesh={FINER}", "simulation.tolerance=1e-6"])
    simulation = build_study(finer).problem.simulation
    start = simulation.evaluate(result.baseline.variables).responses
    path = [each for each in result.evaluations[1:] if each.feasible and each.number < result.best.number]
    for evaluation in (*path[:1], *path[2::4], result.best):
        try:
            report(
                f"{FINER}, evaluation {evaluation.number}:",
                start,
                simulation.evaluate(evaluation.variables).responses,
            )
        except SimulationError as error:
            print(f"  {FINER}, evaluation {evaluation.number}: {error}", flush=True)


if __name__ == "__main__":
    keys = [word for word in sys.argv[1:] if "=" in word]
    for name in [word for word in sys.argv[1:] if word not in keys] or RUNS:
        run(name, keys)
