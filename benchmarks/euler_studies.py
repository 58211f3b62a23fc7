"""Runs transonic studies, and solves their start and best again on finer meshes.

python benchmarks/euler_studies.py [NAME ...]     Results are kept in benchmarks/output, and a second run resumes.
"""

import sys
from pathlib import Path

from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections

ROOT = Path(__file__).resolve().parents[1]

# The meshes that judge each study, and its target.
STUDIES = {
    "rae2822_area": (["medium"], "60% less drag; the paper has 34.8%"),
    "rae2822_area_lift": (["medium"], "40% less drag"),
    "adodg_case1": (["fine"], "under 60 counts on the fine mesh"),
    "transonic_drag": (["medium"], "none"),
}


def report(mesh, start, best):
    print(
        f"  {mesh:8} {1e4 * start['cd']:.1f} to {1e4 * best['cd']:.1f} counts ({best['cd'] / start['cd'] - 1:+.1%}); "
        f"cl {start['cl']:.4f} to {best['cl']:.4f}; area {best['area'] / start['area']:.1%}",
        flush=True,
    )


def run(name):
    file, (meshes, target) = ROOT / "studies" / f"{name}.toml", STUDIES[name]
    sections = read_sections(file, [])
    result = build_study(sections, ROOT / "benchmarks" / "output" / name).run()
    print(f"{name}: {len(result.evaluations)} evaluations, {result.failed} failed (target: {target})")
    report(sections["simulation"].values["mesh"], result.baseline.responses, result.best.responses)
    for mesh in meshes:
        # Each from a cold start, so that neither flow depends on the other.
        start, best = (
            build_study(read_sections(file, [f"simulation.mesh={mesh}"])).problem.simulation.evaluate(
                each.variables
            )
            for each in (result.baseline, result.best)
        )
        report(mesh, start.responses, best.responses)


if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        run(name)
