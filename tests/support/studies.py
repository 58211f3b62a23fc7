"""A small study on disk, whose model logs every call and can be held up or made to fail."""

import json

from .processes import lines

MODEL = """
import json, os, time
from pathlib import Path

HERE = Path(__file__).parent


def note(kind, design):
    with open(HERE / "calls.log", "a") as log:
        log.write(json.dumps([kind, os.getpid(), design]) + "\\n")


def simulate(design):
    note("value", design)
    print("solver chatter")
    time.sleep(float(os.environ.get("PAUSE", 0)))
    hold, start = HERE / "hold", design == {"a": 0, "b": 1}
    # By its own place in the log, which a call on another worker cannot change.
    place = (HERE / "calls.log").read_text().rpartition(json.dumps([os.getpid(), design])[1:])[0].count("value")
    while hold.exists() and not start and place > int(hold.read_text()):
        time.sleep(0.01)
    if (HERE / "broken").exists():
        raise ZeroDivisionError("the mesh is empty")
    a, b = design["a"], design["b"]
    return {"cd": (a - 1) ** 2 + (b - 2) ** 2, "cl": a + b}


def gradient(design):
    note("gradient", design)
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"cd": {"a": 2 * (design["a"] - 1), "b": 2 * (design["b"] - 2)}, "cl": {"a": 1, "b": 1}}
"""

# The optimum is cd = 0.5 at (0.5, 1.5).
STUDY = """
[simulation]
python = "model.py:simulate"
gradient = "model.py:gradient"

[variables]
a = [-3.0, 3.0]
b = { min = -3.0, max = 3.0, start = 1.0 }

[objective]
minimize = "cd"

[constraints]
cl = { max = "200%" }

[search]
method = "ga+sqp"
budget = 30
seed = 0
"""


def write_study(folder, study=STUDY, model=MODEL):
    (folder / "model.py").write_text(model)
    (folder / "wing.toml").write_text(study)
    return folder / "wing.toml"


def calls(folder, kind="value"):
    """(process id, design) for each call of the model so far."""
    records = [json.loads(line) for line in lines(folder / "calls.log") if line.endswith("]")]
    return [(pid, tuple(design.values())) for called, pid, design in records if called == kind]


def designs(evaluations):
    return [tuple(each.variables.values()) for each in evaluations]
