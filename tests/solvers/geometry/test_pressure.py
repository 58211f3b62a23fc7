"""Pressure files, as solvers and spreadsheets write them."""

import re

import numpy as np
import openpyxl
import pytest

from globalopt.errors import InputError
from globalopt.solvers.geometry.pressure import read_pressure
from support.data import data_file

ANGLES = np.linspace(0, 2 * np.pi, 21)
X, Y = (1 + np.cos(ANGLES)) / 2, 0.06 * np.sin(ANGLES)
TABLE = np.column_stack([X, Y, 1 - 1.5 * np.sin(ANGLES) ** 2 - 5 * Y]).round(5) + 0.0
UPPER, LOWER = TABLE[10::-1], TABLE[10:]


def lines(form, table=TABLE):
    return "".join(form.format(x=x, y=y, cp=cp, minus=-cp, n=n) + "\n" for n, (x, y, cp) in enumerate(table))


CLEAN = "x,y,cp\n" + lines("{x},{y},{cp}")
BARE = lines("{x} {cp}")
FORMS = {
    "clean": CLEAN,
    "no header": BARE,
    "no header, with y and a title": "2412 at Mach 0.5\n" + lines("{x} {y} {cp}"),
    "a title that mentions cp": "Cp distribution\n" + BARE,
    "cp before y": "x,cp,y\n" + lines("{x},{cp},{y}"),
    "x last": "CP;Y;X\n" + lines("{cp};{y};{x}").replace(".", ","),
    "XFOIL": "#      x          Cp  \n" + lines("{x:12.5f}{cp:11.5f}"),
    "XFOIL with y": " NACA 2412\n Alfa = 2.0 Re = 0.0\n#    x        y        Cp\n"
    + lines("{x:8.5f}{y:8.5f}{cp:8.5f}"),
    "SU2, clockwise": '"PointID","x","y","Pressure","Pressure_Coefficient"\n'
    + lines("{n}, {x}, {y}, 101325, {cp}", TABLE[::-1]),
    "SU2 6": '"Global_Index", "x_coord", "y_coord", "Pressure_Coefficient"\n' + lines("{n}, {x}, {y}, {cp}"),
    "Tecplot": 'variables="x/c","cp"\nzone, t="alpha=0"\n' + BARE,
    "units": "x (mm)\tx/c [-]\tPressure coefficient (-)\n" + lines("{n}\t{x}\t{cp}"),
    "a row of units and a note": "x,cp\n[-],[-]\n" + lines("{x},{cp}") + "Measured in the small tunnel\n",
    "as plotted": "x/c,-Cp\n" + lines("{x},{minus}"),
    "accounting": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "sides from the nose": lines("{x} {cp}", UPPER) + lines("{x} {cp}", LOWER),
    "labelled sides": "Lower\n" + lines("{x} {cp}", LOWER) + "Upper\n" + lines("{x} {cp}", UPPER),
    "labelled, with a header": "x,cp\nLower side\n"
    + lines("{x},{cp}", LOWER)
    + "Upper side\n"
    + lines("{x},{cp}", UPPER),
    "a column of sides": "side,x,cp\n" + lines("lower,{x},{cp}", LOWER) + lines("upper,{x},{cp}", UPPER),
}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "cp.csv").write_text(text)
        return read_pressure(tmp_path / "cp.csv")

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_pressure(read, form):
    assert np.column_stack(read(FORMS[form])).tolist() == TABLE[:, ::2].tolist()


def test_a_workbook_gives_the_same_pressure(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", "y", "Cp"], *TABLE.tolist()]:
        book.active.append(row)
    book.save(tmp_path / "cp.xlsx")
    assert np.column_stack(read_pressure(tmp_path / "cp.xlsx")).tolist() == TABLE[:, ::2].tolist()


@pytest.mark.parametrize("header", ["x cp\n", ""])
@pytest.mark.parametrize("index", [0, 7, 20])
@pytest.mark.parametrize(
    "row", ["{} oops", "{} nan", "{} *****", "{} ---", "{}", "l.0 0.2", "nan nan", "{} #N/A"]
)
def test_a_damaged_row_is_refused_wherever_it_stands(read, header, index, row):
    rows = BARE.split("\n")
    rows[index] = row.format(TABLE[index, 0])
    with pytest.raises(InputError, match=rf"cp\.csv: line {index + 1 + bool(header)}\b"):
        read(header + "\n".join(rows))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n" + lines("{x},{y}"), "no column holds cp.* Its columns are: x, y"),
        ("x,Pressure\n" + lines("{x},{cp}"), "no column holds cp"),
        ("s,cp,y\n" + lines("{x},{cp},{y}"), "no column holds x"),
        ("x,cp,cp\n" + lines("{x},{cp},{y}"), 'both named "cp"'),
        (lines("{x} {cp} {y}"), "line 1: .* Name the columns"),
        (re.sub(r"-([\d.]+)", r"(\1)", BARE), "Use minus signs"),
        (lines("{x} {cp}", TABLE[[0, 2, 1, *range(3, 21)]]), "near line [23], an x is mistyped"),
        (lines("{x} {cp}", UPPER), "along the upper side and along the lower"),
        (lines("{x} {cp}", TABLE[:-4]), "along the upper side and along the lower"),
        (CLEAN * 2, "a third time near line 2[24]"),
        ("", "7 rows or more"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=f"cp.csv: .*{cause}"):
        read(text)


def test_a_real_su2_wall_has_its_suction_on_the_upper_side():
    x, cp = read_pressure(data_file("viscous/rae2822_su2_wall.csv"))
    assert len(x) == 192
    assert np.trapezoid(cp, x) == pytest.approx(0.724, abs=0.01)  # its lift, nearly the normal force


def test_sides_that_may_be_swapped_get_a_warning(read, caplog):
    read(BARE)
    assert not caplog.text
    read(lines("{x} {cp}", TABLE[::-1]))
    assert "negative lift" in caplog.text
