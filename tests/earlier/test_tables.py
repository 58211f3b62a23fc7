"""Tables of earlier evaluations, as people really save them."""

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from globalopt import InputError, Problem
from globalopt.earlier.sources import read_earlier
from globalopt.tables.sheet import Sheet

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
    "units in the header": CLEAN.replace("span,tip chord,Drag", 'span (mm),"tip chord, m",Drag[N/m]'),
    "units between blanks": "span [mm]  tip_chord (m)  Drag [-]\n1250.5 0.25 0.0125\n3 -0.5 1.5e-07\n",
    "a title with the names": "span tip_chord Drag of all runs\n"
    + CLEAN.replace("tip ", "tip_").replace(",", " "),
    "a row of totals": "run,span,tip chord,Drag\n1,1250.5,0.25,0.0125\n2,3,-0.5,1.5e-07\nMean,626,0,0.006\n",
    "Tecplot's": 'VARIABLES = "span",\n"tip chord", "Drag"\nZONE T="a"\n1250.5 0.25 0.0125\n3 -0.5 1.5e-07\n',
    "Optuna's": ",number,value,params_span,params_tip chord,state\n0,0,0.0125,1250.5,0.25,COMPLETE\n"
    "1,1,1e-9,5,0,PRUNED\n2,2,,5,,FAIL\n3,3,1.5e-07,3,-0.5,COMPLETE\n4,4,,,,RUNNING\n",
    "Optuna's, by name": "value,params_span,params_tip chord,user_attrs_drag\n9,1250.5,0.25,0.0125\n9,3,-0.5,1.5e-07\n",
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
        (CLEAN.replace("0.25", "10\u00b2"), "is not a number"),
        (CLEAN.replace("1250.5", "#REF!"), 'line 2, column "span": .* is no value'),
        (CLEAN.replace("1250.5,0.25,0.0125", "nan,nan,nan"), "line 2, .* is no value"),
        ("span (mm),span (m),tip chord,Drag\n1,2,0,1\n", 'columns 1 and 2 are both named "span"'),
        ("span tip_chord Drag mass\n1 0 1 7\n2 1 7\n", "line 3 has 3 cells.* which is missing"),
        ('span,tip chord,Drag,note\n1,0,1,"open\n2,0,1,b\n', "line 2: a cell holds whole rows"),
        ("span,tip chord,value\n1,0,1\n", 'no column for the response "Drag"'),
        ("params_span,params_tip chord,values_0,values_1\n1,0,1,2\n", 'rename the right one to "Drag"'),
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
    assert 'Line 6 has 9.0 for "tip chord"' in caplog.text


def test_a_row_marked_as_failed_is_a_failure_whatever_its_numbers(tmp_path):
    found = read(tmp_path, "span,tip chord,Drag,Status\n1,0,1,ok\n2,0,0,Diverged\n")
    assert [each.failed for each in found] == [False, True]


def test_a_row_behind_a_comment_sign_is_left_out_with_a_warning(tmp_path, caplog):
    assert len(read(tmp_path, CLEAN + "#7,0,1\n")) == 2
    assert "comment sign are left out: 1, from line 4" in caplog.text


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_names_the_columns(tmp_path):
    runs = [
        ["Wing study"],
        [],
        [None, "Span (mm)", "tip chord", "Drag"],
        [1, 1.234, "0,25", 0.5],
        [2, 3, 0, "#N/A"],
    ]
    good, failed = read_earlier(workbook(tmp_path / "old.XLSX", notes=[["span"]], runs=runs), PROBLEM)
    assert (good.variables, good.responses) == ({"span": 1.234, "tip chord": 0.25}, {"Drag": 0.5})
    assert failed.error == 'old.XLSX has #N/A for "Drag".'


def test_a_workbook_says_which_sheet_is_read_or_at_fault(tmp_path, caplog):
    rows = [["span", "tip chord", "Drag"], [1, 0, 1], [1, "thin", 1]]
    with pytest.raises(InputError, match='sheet "May": line 3, column "tip chord"'):
        read_earlier(workbook(tmp_path / "old.xlsx", May=rows, June=rows), PROBLEM)
    assert 'only the sheet "May" is read, and not "June"' in caplog.text
    (tmp_path / "old.xlsx").write_bytes((tmp_path / "old.xlsx").read_bytes()[:900])
    with pytest.raises(InputError, match=r"old\.xlsx: cannot read this workbook"):
        read_earlier(tmp_path / "old.xlsx", PROBLEM)


def test_choices_integers_fixed_variables_and_arrays(tmp_path, caplog):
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
    assert (
        "'Gold' in column \"metal\", whose choices are Steel, Tin, are left out: 1, from line 3"
        in caplog.text
    )


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["", ".17e", ",.4f", ".17G"]),
    st.booleans(),
)
def test_any_number_reads_back_with_either_decimal_mark(number, style, european):
    text, marks = format(number, style), str.maketrans(".,", ",." if european else ".,")
    row = (2, [text.translate(marks), "0.5".translate(marks)])
    sheet = Sheet("old.csv", ";", ["a", "b"], [row])
    assert sheet.number(sheet.rows([0, 1])[0], 0) == float(text.replace(",", ""))
