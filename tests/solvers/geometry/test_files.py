import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from globalopt.errors import InputError
from globalopt.solvers.geometry.files import load_airfoil, read_airfoil, write_selig
from globalopt.solvers.geometry.measures import area, thickness
from support.data import data_file

POINTS = load_airfoil("naca2412").at(np.linspace(-1, 1, 41)).round(6)
POINTS[-1] = POINTS[0]
UPPER, LOWER = POINTS[20::-1], POINTS[20:]


def lines(points, form="{:.6f} {:.6f}"):
    return "".join(form.format(*point) + "\n" for point in points)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "wing.dat"
        path.write_bytes(text.encode(encoding))
        return read_airfoil(path)

    return read


LAYOUTS = {
    "selig": "Wing\n" + lines(POINTS),
    "title that starts with a number": "2412 modified\n" + lines(POINTS),
    "clockwise": lines(POINTS[::-1]),
    "lednicer": "Wing\n21. 21.\n\n" + lines(UPPER) + "\n" + lines(LOWER),
    "wrong counts": "Wing\n30 5\n" + lines(UPPER) + lines(LOWER),
    "a count for each side": "21\n" + lines(UPPER) + "21\n" + lines(LOWER),
    "labelled sides, lower first": "Lower\n" + lines(LOWER) + "Upper\n" + lines(UPPER),
    "sides from the tail": lines(UPPER[::-1]) + lines(LOWER[::-1]),
    "loop from the nose": lines(UPPER) + lines(LOWER[-2::-1]),
    "csv": "x,y\n" + lines(POINTS, "{:.6f},{:.6f}"),
    "y before x": '"Y (m)","X (m)"\n' + lines(POINTS[:, ::-1], "{:.6f},{:.6f}"),
    "a title with y before x": "Clark Y x 2\n" + lines(POINTS),
    "decimal commas": lines(POINTS, "{:.6f};{:.6f}").replace(".", ","),
    "quoted decimal commas": lines(POINTS, '"{:.6f}","{:.6f}"').replace(".", ","),
    "constant z": lines(POINTS, "{:.6f}\t{:.6f}\t0"),
    "numbered": "".join(f"{index} {x} {y}\n" for index, (x, y) in enumerate(POINTS)),
    "fortran": lines(POINTS, "{:.6E}{: .6E}").replace("E", "D"),
    "remarks": lines(POINTS, "{:.6f},{:.6f},checked twice"),
    "comments": lines(POINTS, "{:.6f} {:.6f}  # measured") + "3 were built\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_points(read, layout, caplog):
    assert read(LAYOUTS[layout]).points == pytest.approx(POINTS)
    assert not caplog.text


@pytest.mark.parametrize(
    ("index", "point"), [(0, "1.0 0.OO1"), (0, "l.0 0.0"), (-1, "1.0"), (9, "0.3 ......")]
)
def test_a_point_that_is_left_out_gets_a_warning(read, caplog, index, point):
    rows = lines(load_airfoil("naca2412").outline).splitlines()
    rows[index] = point
    read("\n".join(rows))
    assert f'line {index % len(rows) + 1}: "{point}" is not a point' in caplog.text


def test_a_trailing_edge_listed_once_closes_both_sides(read):
    points = load_airfoil("naca2412").outline[::6].round(6)
    assert read(lines(points[:-1])).points == pytest.approx(points)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_reads_other_encodings(read, encoding):
    assert read("Göttingen\r\n" + lines(POINTS), encoding).points == pytest.approx(POINTS)


@given(chord=st.floats(1.1, 5000) | st.floats(0.01, 0.9), offset=st.floats(-2, 2))
def test_any_unit_of_length_is_scaled_to_the_chord(tmp_path_factory, chord, offset):
    path = tmp_path_factory.getbasetemp() / "scaled.dat"
    path.write_text(lines((POINTS + np.array([offset, 0])) * chord, "{:.12f} {:.12f}"))
    assert read_airfoil(path).points == pytest.approx(POINTS, abs=1e-8)


def test_a_drawn_base_is_a_blunt_trailing_edge(read):
    blunt = POINTS + np.outer(POINTS[:, 0] * np.sign(20 - np.arange(41)), [0, 0.002])
    assert read("1 0\n" + lines(blunt) + "1 0\n").points == pytest.approx(blunt, abs=1e-6)


def mistyped(index, point):
    return lines(POINTS[:index]) + point + "\n" + lines(POINTS[index + 1 :])


CROSSED = POINTS * np.where((np.arange(41) > 20) & (POINTS[:, 0] > 0.6), [[1], [-4]], 1).T


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds 0 points"),
        ("just words\n", "holds 0 points"),
        (lines(UPPER), "open curve"),
        (lines(POINTS[:-4]), "lower surface is cut off"),
        (lines(POINTS[4:]), "upper surface is cut off"),
        (lines(POINTS) * 2, "more than one airfoil"),
        (mistyped(9, "0.3025 0.O78"), "line 10: .* is not a point"),
        (mistyped(9, "0.3025 nan"), "line 10: .* is not a point"),
        (mistyped(9, "nan nan"), "line 10: .* is not a point"),
        (mistyped(9, "****** 0.078"), "line 10: .* is not a point"),
        (mistyped(9, "0.3025"), "line 10: .* is not a point"),
        (mistyped(9, "0.3025 1e999"), "line 10: this number is too large"),
        (mistyped(9, "0.3025 0.78"), "line 10: the surface doubles back"),
        (lines(POINTS * [1, 0]), "no thickness"),
        (lines(POINTS[:, ::-1]), "x, then y"),
        (re.sub(r"-(\S+)", r"(\1)", lines(POINTS)), "Use minus signs"),
        (lines(CROSSED), "surfaces cross"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_a_faulty_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=f"wing.dat: .*{cause}"):
        read(text)


@pytest.mark.parametrize("name", ["naca12", "naca23012", "naca2400", "naca2012", "missing.dat"])
def test_a_name_that_is_no_airfoil_is_refused(name):
    with pytest.raises(InputError, match=name):
        load_airfoil(name)


def test_a_written_file_reads_back(tmp_path):
    airfoil = load_airfoil("NACA 4415")
    write_selig(tmp_path / "out.dat", "two\nlines", airfoil.outline)
    assert read_airfoil(tmp_path / "out.dat").points == pytest.approx(airfoil.outline, abs=1e-8)


def test_measures_match_the_naca_thickness_law():
    outline = load_airfoil("naca0012").outline
    exact_area = 1.2 * (0.2969 * 2 / 3 - 0.1260 / 2 - 0.3516 / 3 + 0.2843 / 4 - 0.1036 / 5)
    assert area(outline) == pytest.approx(exact_area, rel=2e-4)
    assert thickness(outline) == pytest.approx(0.12, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "percent"),
    {"naca0012_twoblocks": 12, "n642415": 15, "naca23021": 21, "fxlv152": 15.3, "rae101": 10}.items(),
)
def test_real_files_have_their_stated_thickness(name, percent):
    outline = read_airfoil(data_file(f"airfoils/{name}.dat")).outline
    assert thickness(outline) == pytest.approx(percent / 100, abs=5e-4)


def test_a_mistyped_point_is_left_out_with_a_warning(caplog):
    airfoil = read_airfoil(data_file("airfoils/naca2412.dat"))
    assert "line 39" in caplog.text
    assert thickness(airfoil.outline) == pytest.approx(0.12, abs=5e-4)
