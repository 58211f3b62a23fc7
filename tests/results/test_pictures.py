import contextlib
import sqlite3

import numpy as np
import pytest

from globalopt import Curve, Field, Problem, Simulation, Solution, Study, load
from globalopt.results.pictures import pack, unpack
from support.shown import CORNERS, FORMULA, HALVES, SCRIPT, bowl


def test_the_store_keeps_those_of_the_start_and_the_best_across_resumes(tmp_path):
    for budget in (15, 60):
        Study(bowl(), method="ga", budget=budget, seed=0, store=tmp_path).run()
    result = load(tmp_path)
    for evaluation in (result.baseline, result.best):
        curve, field = unpack(evaluation.pictures)
        assert curve.y[:2].tolist() == [evaluation.variables[SCRIPT], evaluation.variables[FORMULA]]
        assert (field.title, field.marked) == (FORMULA, 4.5)
    with contextlib.closing(sqlite3.connect(tmp_path / "study.db")) as store:
        assert store.execute("SELECT count(*) FROM pictures").fetchone() == (2,)


def test_a_field_is_cut_to_its_window_with_values_at_its_points():
    points, triangles = [*CORNERS, [5, 0], [6, 0], [5, 1]], [[4, 5, 6], *HALVES]
    # No corner lies within this window, yet two triangles show through it.
    (field,) = unpack(pack([Field("", points, triangles, [9, 2, 4], window=(0.4, 0.6, 0.4, 0.6))]))
    assert field.points.tolist() == CORNERS
    assert field.triangles.tolist() == HALVES
    assert field.values.tolist() == [3, 2, 3, 4]


@pytest.mark.parametrize(
    "picture",
    [
        Curve("short", [0, 1], [0]),
        Curve("undefined", [0, 1], [0, np.nan]),
        Curve(7, [0, 1], [0, 1]),
        Field("stray corner", CORNERS, [[0, 1, 7]], [0, 0, 0, 0]),
        Field("too few values", CORNERS, HALVES, [0]),
        Field("elsewhere", CORNERS, HALVES, [0, 0], window=(5, 6, 5, 6)),
        "a picture",
    ],
)
def test_a_bad_picture_costs_no_evaluation(picture, caplog):
    class Sloppy(Simulation):
        def evaluate(self, design):
            return Solution({"f": design["x"]}, pictures=[picture])

    result = Study(Problem(Sloppy(), {"x": (0, 1)}, minimize="f"), method="ga", budget=1, seed=0).run()
    assert (result.failed, result.best.pictures) == (0, None)
    assert "pictures of evaluation 1 are left out" in caplog.text
