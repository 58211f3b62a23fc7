"""A study of an outside solver that logs every call, and that a test can hold up."""

import stat

from .processes import lines

# It waits while the file "hold" names a number below its evaluation's.
SOLVER = """#!/bin/sh
here=$(dirname "$0")
echo "$GLOBALOPT_EVALUATION $$ $SLURM_JOB_ID${{SGE_JOB_SPOOL_DIR:+$JOB_ID}}" >> "$here/calls.log"
while [ "$GLOBALOPT_EVALUATION" -gt "$(cat "$here/hold" 2>/dev/null || echo 9999)" ]; do sleep 0.05; done
{extra}
awk -v x="$1" 'BEGIN {{ printf "{{\\"f\\": %.17g}}", (x - 1) ^ 2 }}' > results.json
"""

STUDY = """
[simulation]
command = ["./solver.sh", "{{{{x}}}}"]
{simulation}
[variables]
x = [-2.0, 3.0]

[objective]
minimize = "f"

[search]
method = "ga"
budget = {budget}
seed = 0

{tables}
"""


def script(path, text):
    path.write_text(text)
    path.chmod(path.stat().st_mode | stat.S_IXUSR)
    return path


def write_solver_study(folder, tables="", *, budget=6, extra="", simulation="", hold=None):
    folder.mkdir(exist_ok=True)
    script(folder / "solver.sh", SOLVER.format(extra=extra))
    if hold is not None:
        (folder / "hold").write_text(str(hold))
    (folder / "study.toml").write_text(STUDY.format(budget=budget, tables=tables, simulation=simulation))
    return folder / "study.toml"


def solver_calls(folder):
    """(evaluation, process id, and the batch job if there is one) for each call so far."""
    return [tuple(map(int, line.split())) for line in lines(folder / "calls.log")]


def assert_complete(result, budget):
    assert sorted(each.number for each in result.evaluations) == list(range(1, budget + 1))
    for each in result.evaluations:
        assert each.error is None
        assert abs(each.responses["f"] - (each.variables["x"] - 1) ** 2) < 1e-12
