"""Studies to show on pages and in plots."""

import numpy as np

from globalopt import Curve, Evaluation, Field, Problem, Result, Simulation, Solution, Variable
from globalopt.results.evaluation import Timing
from globalopt.results.ledger import Ledger

# Each would do something in a page, a plot's label or a spreadsheet, if it were not kept as text.
SCRIPT = "<script>document.title='run'</script>"
IMAGE = "</pre></td><img src=x onerror=\"document.title='run'\">"
FORMULA = r"=$\oops^$ {{7*7}} 翼"

CORNERS, HALVES = [[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]]


class Bowl(Simulation):
    """With a + b <= 2, the least is 0.5 at (0.5, 1.5), and it falls by 1 for each unit that the limit rises."""

    def evaluate(self, design):
        a, b = design[SCRIPT], design[FORMULA]
        if a < -2:
            raise ValueError(f"{IMAGE} at {a}")
        pictures = [
            Curve(IMAGE, [0, 1, 2], [a, b, a], x_label=FORMULA, y_label=SCRIPT, target=[0, 1, 0]),
            Field(FORMULA, CORNERS, HALVES, [a, b, 4, 5], marked=4.5),
        ]
        return Solution({IMAGE: (a - 1) ** 2 + (b - 2) ** 2, "sum": a + b}, pictures=pictures)


def bowl(simulation=None):
    variables = [Variable(SCRIPT, -3, 3, start=-1), Variable(FORMULA, -3, 3, start=0)]
    return Problem(simulation or Bowl(), variables, minimize=IMAGE, constraints={"sum": {"max": 2}})


def made_up(count, function, dimension=3, workers=4, **keywords):
    """A result of random designs on [0, 1]^n, each a second long. `function` gives None for a failure."""
    variables = {f"x{index}": (0, 1) for index in range(dimension)}
    ledger = Ledger(Problem(function, variables, **{"minimize": "f"} | keywords).formulation)
    for index, point in enumerate(np.random.default_rng(0).random((count, dimension))):
        design = dict(zip(variables, point.tolist(), strict=True))
        responses, began = function(point), 1000.0 + index // workers
        timing = Timing(str(index % workers), began, began + 1)
        error = None if responses else f"diverged at step {index}"
        ledger.add(Evaluation(index + 1, design, point, "search", "", responses or {}, error, None, timing))
    return Result.of(ledger, [], "running", count)
