"""Tables of earlier evaluations, as people really save them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from globalopt import InputError, Problem
from globalopt.earlier.sheet import Sheet
from globalopt.earlier.sources import read_earlier

PROBLEM = Problem(print, {"span": (0, 5000), "tip chord": (-1, 1)}, minimize="Drag")
ROWS = [(1250.5, 0.25, 0.0125), (3.0, -0.5, 1.5e-7)]
CLEAN = "span,tip chord,Drag\n1250.5,0.25,0.0125\n3,-0.5,1.5e-07\n"
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands too": "sep=;\nspan;tip chord;Drag\n1.250,5;0,25;1,25%\n3;\u22120,5;1,5E-07\n",
    "quoted decimal commas": 'span,tip chord,Drag\n"1250,5","0,25","0,0125"\n3,"-0,5","1,5e-07"\n',
    "quoted thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "title and blank rows": "Drag against span, März,,\n,,\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "Windows-1252": ("Größe\n" + CLEAN).encode("cp1252"),
    "other case and spacing": CLEAN.replace("span,tip chord,Drag", " SPAN , Tip_Chord ,drag "),
    "other order, more columns": ',drag,note,tip chord,span,\n0,0.0125,"a, b\nc",0.25,1250.5,\n1,1.5D-07,,-0.5,3.,\n',
    "a row of units, and accounting": CLEAN.replace("Drag\n", "Drag\n[m2],1/s,-\n").replace("-0.5", "(0.5)"),
    "two files in one": CLEAN.replace("3,", "span,tip chord,Drag\n# second batch\n3,"),
    "NumPy's": "# span tip_chord Drag\n1.2505e+03 2.5e-01 1.25e-02\n3.0e+00 -5.0e-01 1.5e-07\n",
    "Dakota's": "%eval_id interface span tip_chord drag \n1 NO_ID 1250.5 0.25 0.0125 \n2  NO_ID  3  -0.5  1.5e-07 \n",
}


def read(tmp_path, content, problem=PROBLEM):
    (tmp_path / "old.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_earlier(tmp_path / "old.csv", problem)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_one(form, tmp_path):
    assert [
        (*each.variables.values(), each.responses["Drag"]) for each in read(tmp_path, FORMS[form])
    ] == ROWS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no row names the columns"),
        ("1 2 3\n4 5 6\n", "no row names the columns"),
        (CLEAN.replace("Drag", "Drags"), 'no column for the response "Drag". Did you mean "Drags"'),
        (CLEAN.replace("span", "width"), 'no column for the variable "span"'),
        ("span,span,tip chord,Drag\n1,2,0,1\n", 'columns 1 and 2 are both named "span"'),
        (CLEAN.replace("0.25", "0,25"), "line 2 has 4 cells, and the header has 3"),
        (CLEAN.replace("-0.5", "thin"), "line 3, column \"tip chord\": 'thin' is not a number"),
        (CLEAN.replace("-0.5", "1.2.3"), "'1.2.3' is not a number"),
        (CLEAN.replace("-0.5", ""), 'line 3, column "tip chord": .* every row needs one'),
        ('span,tip chord,Drag\n"1,250",0,1\n', "'1,250' may be a fraction or thousands"),
        ("span,tip chord,Drag\n", "none of its 0 evaluations"),
        ("span,tip chord,Drag\n1,7,1\n1,0,nan\n", "none of its 2 evaluations is a success within"),
        (CLEAN + '"' + "x" * 200_000, "quotation mark left open"),
        (b"PK\x03\x04\x00\x00\x01" * 99, "binary data"),
        ("1\n" * 1_100_000, "more than 1,000,000 rows"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_table_is_refused_with_the_place_and_the_cause(content, cause, tmp_path):
    with pytest.raises(InputError, match=f"old.csv: .*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(("other", "span"), [("0,5", 1250), ("0.5", 1.25)])
def test_the_other_numbers_settle_what_a_point_means(other, span, tmp_path):
    assert read(tmp_path, f"span;tip chord;Drag\n1.250;{other};1\n")[0].variables["span"] == span


def test_rows_that_failed_are_failures_and_those_not_run_or_out_of_bounds_are_left_out(tmp_path, caplog):
    found = read(tmp_path, CLEAN + "1,0,#DIV/0!\n2,0,\n3,9,1\n4,1.0000000001,1\n")
    assert [each.error for each in found] == [None, None, None, 'old.csv has #DIV/0! for "Drag".']
    assert found[2].variables["tip chord"] == 1  # only rounding had put it outside
    assert "blank response are left out: 1, from line 5" in caplog.text
    assert "1 of 5 evaluations lie outside" in caplog.text


def test_choices_integers_fixed_variables_and_arrays(tmp_path):
    variables = {
        "metal": {"choices": ["Steel", "Tin"]},
        "n": {"min": 0, "max": 9, "integer": True},
        "g": (9.8, 9.8),
    }
    table = "metal,n,R[0],R[1]\nSTEEL,3.0,1,2\nGold,3,1,2\nTin,2.5,1,2\n"
    (found,) = read(tmp_path, table, Problem(print, variables, least_squares="r"))
    assert (found.variables, found.responses) == (
        {"metal": "Steel", "n": 3, "g": 9.8},
        {"r[0]": 1, "r[1]": 2},
    )


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["", ".17e", ",.4f", ".17G"]),
    st.booleans(),
)
def test_any_number_reads_back_with_either_decimal_mark(number, style, european):
    text, marks = format(number, style), str.maketrans(".,", ",." if european else ".,")
    row = (2, [text.translate(marks), "0.5".translate(marks)])
    assert Sheet("old.csv", ";", ["a", "b"], [row], [0, 1]).number(row, 0) == float(text.replace(",", ""))
