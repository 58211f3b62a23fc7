"""Cold starts at random designs of the transonic drag study.

python benchmarks/euler_robustness.py [COUNT [SETTING ...]]     A setting is as for --set: simulation.scheme=roe
"""

import sys
import time
from pathlib import Path

import numpy as np

from globalopt import SimulationError
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections

STUDY = Path(__file__).resolve().parents[1] / "studies" / "transonic_drag.toml"


def main(count="100", *overrides):
    simulation = build_study(read_sections(STUDY, ["simulation.mesh=coarse", *overrides])).problem.simulation
    simulation.evaluate({})  # compiles
    random, seconds = np.random.default_rng(0), []
    for number in range(int(count)):
        design = {
            variable.name: random.uniform(variable.min, variable.max) for variable in simulation.variables
        }
        simulation._solved[0].clear()
        start = time.process_time()
        try:
            simulation.evaluate(design)
        except SimulationError as error:
            print(f"design {number}: {error}", flush=True)
        else:
            seconds.append(time.process_time() - start)
    print(f"{len(seconds)} of {count} converged (target 95%)")
    print(f"CPU seconds: median {np.median(seconds):.2f}, longest {max(seconds):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
