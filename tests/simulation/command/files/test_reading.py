"""Responses and gradients from files as solvers write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from globalopt import SimulationError
from globalopt.simulation.command.files.sources import Source, read_everything, read_gradients, read_responses
from globalopt.tables.numbers import number

SU2 = (
    '"Time_Iter","Inner_Iter",    "rms[Rho]"    ,       "CD"       ,       "CL"       \n'
    "          0,           0,      -1.503284012,      0.9,      0.1\n"
    "          0,           1,      -2.503284012,      0.0125,      0.5\n"
)
POLAR = """
 Calculated polar for: NACA 2412
 1 1 Reynolds number fixed          Mach number fixed
 Mach =   0.000     Re =     0.500 e 6     Ncrit =   9.000  9.000

   alpha    CL        CD
  ------ -------- ---------
"""
CLEAN = {
    "json": '{"cl": 0.5, "cd": 0.0125, "note": "fine"}',
    "json from Fortran": '{"responses": {"CL": .5D0, "CD": 1.25d-2,\n}}',
    "json after a log": 'Step 1\n{"cl": 9, "cd": 9}\nA 2" step\n{"cl": 0.5,\n "cd": 0.0125}\nDone {ok}\n',
    "json records": '[\n{"cl": 9, "cd": 9},\n{"cl": 0.5, "cd": 0.0125}\n]',
    "su2": SU2,
    "su2 tecplot": 'TITLE = "SU2"\nVARIABLES = \\\n"Iter", "CD", "CL"\nZONE T= "run 1"\n1, 0.0125, 0.5\n',
    "tecplot": 'VARIABLES = "CD" "CL"\nZONE T="a" I=1\n 0.0125 0.5\n',
    "su2 screen": "|  Iter|    CD|   CL|\n+------+------+-----+\n|  1|  0.0125|  0.5|\n\n--- Exit Success ---\n",
    "xfoil": POLAR + "   4.000   0.5000   0.01250\n",
    "openfoam": "# Force coefficients\n# magUInf : 30\n# Time \tCd\tCl\n1\t1.25e-02\t5e-01\n",
    "fortran": " cl cd cm\n 0.5000D+00 0.1250D-01-0.1000-101\n",
    "units": "cl,cd\n[-],[-]\n0.5,0.0125\n",
    "units in the names": "cl [-], cd (total)\n0.5, 0.0125\n",
    "decimal commas": "Results of run 7\n\nCL;CD;\n0,5;0,0125;\n;;\n",
    "tabs and decimal commas": "run time\tcl\tcd\n1,5\t0,5\t0,0125\n",
    "empty column": "cl,cd,note\n0.5,0.0125,\n",
    "text column": "case,cl,cd\nfirst,9,9\nsecond,0.5,0.0125\n",
    "closing notes": "cl cd\n0.5 0.0125\nIterations 100\nElapsed 12.5\n# 1 2\n",
    "harmless errors": "cl cd\n0.5 0.0125\nError norm of the run: 1e-6\nError: none\n0 errors were found\n",
    "a remark between rows": "cl,cd\n9,9\nRestarting solver\n0.5,0.0125\n",
    "after another table": "it time\n1 2\ncl cd\n0.5 0.0125\n",
    "diagnostic overflow": "cl cd residual\n0.5 0.0125*******\n",
}


def read(tmp_path, data, needed=("cl", "cd")):
    (tmp_path / "out").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_everything(tmp_path, "out", needed)


@pytest.mark.parametrize("form", CLEAN)
@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: b"\xb5\xff\n" + text.encode().rstrip() + b" \xfe\x00\x00\x1a\n\x00",
    ],
    ids=["plain", "windows", "utf-16", "stray bytes"],
)
def test_every_form_gives_the_last_values(tmp_path, form, saved):
    responses = read(tmp_path, saved(CLEAN[form]))
    assert (responses["cl"], responses["cd"]) == (0.5, 0.0125)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cl cd\n0.4 0.01\n0.5 ********\n", r'"cd" in out is \*+: the number overflowed'),
        ("cl cd\n0.4 0.01\n****************\n", r"row of 1 values \(\"\*+\"\), but its header has 2"),
        ("cl,cd\n0.4,0.01\n-nan(ind),0.01\n", '"cl" in out is -nan.*not finite'),
        ("cl,cd\n0.4,0.01\n0.5,1.#QNAN\n", "not finite"),
        ("cl,cd\n0.4,0.01\n0.5,\n", '"cd" in out is empty'),
        ("cl,cd\n0.4,0.01\n0.5,1e999\n", "not finite"),
        ("cl,cd\n0.4,0.01\n0.5,diverged\n", "'diverged', which is not a number"),
        ("it,cl,cd\n1,0.4,0.01\n2,0.5", "row of 2 values .* its header has 3"),
        ("cl cd\n0.4 0.01\nError: negative volume in cell 7\n", "ends in a failure: Error: negative"),
        ("cl cd\nError 42\n", "ends in a failure"),
        ("it cl cd\n1 0.4 0.01\n2 diverged\n", "ends in a failure"),
        ("cl cd\n0.4 0.01\n0.5E", "is cut short"),
        ("cl cd\n" + "4.00E-01 1.25E-02\n" * 4 + "4.00E-01 1.2", "is cut short"),
        ("cl cd\n0.4 0.01\ncl cd\n", "header with no row under it"),
        ("cl cd\n0.4 0.01\nsteps seconds\n100 12.5\n", 'another table, under "steps seconds"'),
        ("cl,cd,cd\n0.4,0.01,0.02\n", 'two columns named "cd"'),
        ("cl,cd\n0.4,10\u00b2\n", "not a number"),
        ('{"cl": NaN, "cd": 1}', "is NaN, which is not finite"),
        ('{"cl": 1, "cd": *****}', "overflowed"),
        ('{"cl": null, "cd": 1}', "'null', which is not a number"),
        ('{"cl": 1, "cd": 0.', "out is not valid JSON"),
        (POLAR, "out has no row of numbers"),
        ("0.5 0.01\n", "no header names them"),
        ("\n", "out is empty"),
    ],
)
def test_a_bad_last_value_fails_with_its_cause_and_no_earlier_one_stands_in(tmp_path, text, cause):
    with pytest.raises(SimulationError, match=cause):
        read(tmp_path, text)


def test_other_columns_are_recorded_and_arrays_stay_whole(tmp_path):
    assert read(tmp_path, SU2)["rms[Rho]"] == -2.503284012
    text = '{"r": [1, 2], "forces": {"x": 3}, "ok": true, "gradients": {"r": [0, 1]}}'
    assert read(tmp_path, text, ["r"]) == {"r": [1, 2], "forces.x": 3, "ok": 1}


LOG = "CD = 0.9\n\x1b[1mCD = 1.25D-02\x1b[0m, CL=0.5 in 7 steps\nforce: (1.0, 2.0, -3.0)\nCM = 0.1\nCM = *****\n"


@pytest.mark.parametrize(
    ("text", "source", "value"),
    [
        (LOG, {"pattern": "CD ="}, 0.0125),
        (LOG, {"pattern": "CL"}, 0.5),
        (LOG, {"pattern": r"CD = ([\d.]+)"}, 0.0125),
        (LOG, {"pattern": r"in (\d+) steps"}, 7),
        (LOG, {"pattern": "^force:(.*)"}, [1, 2, -3]),
        ("CD = \u20130.5\n", {"pattern": "CD ="}, -0.5),
        ("CD = -12.5e-3\n", {"pattern": r"CD.*(\d)"}, -0.0125),
        ("CD = -12.5\n", {"pattern": r"CD.*?([\d.]+)"}, -12.5),
        ("CD = 12.5\n", {"pattern": r"CD = (\d+)"}, 12.5),
        ("CD = 12,5\n", {"pattern": r"CD = ([\d.]+)"}, 12.5),
        ("CD = 0.1000-101\n", {"pattern": r"CD = ([\d.]+)"}, 1e-102),
        ("1 CD = 0.5\n2 CD = -0.25\n", {"pattern": r"\d CD = ([\d.]+)"}, -0.25),
        ("CD = 0.5\nCD = 1e-05\n*****\nCL = NaN\n", {"pattern": r"CD = (\d+\.\d+)"}, 1e-5),
        ("run-7 done\n", {"pattern": r"run\W(\d+)"}, 7),
        ("CD = 0.5\nCD2 = 9\n", {"pattern": "CD"}, 0.5),
        (POLAR, {"pattern": "Re ="}, 5e5),
        ("mass = 1,234\ncd = 0,5\n", {"pattern": "mass"}, 1.234),
        ("1 2\n3 4\n", {"field": 2}, 4),
        ("0.25\n", {"field": 1}, 0.25),
        (SU2, {"field": "CL"}, 0.5),
        ('{"forces": {"drag": 2}}', {"field": "forces.drag"}, 2),
    ],
)
def test_a_response_is_found_by_pattern_column_or_key(tmp_path, text, source, value):
    (tmp_path / "out").write_text(text)
    assert read_responses(tmp_path, {"f": Source("out", **source)}, ["f"]) == {"f": value}


@pytest.mark.parametrize(
    ("text", "source", "cause"),
    [
        (LOG, Source("out", pattern="CM ="), "overflowed"),
        (LOG, Source("out", pattern=r"CM = ([\d.]+)"), "overflowed"),
        ("it 1 f 0.5\nit 2 f NaN\n", Source("out", pattern=r"it \d+ f ([-\d.e]+)"), "not finite"),
        ("mass = 1,234.5\n", Source("out", pattern="mass"), "'1,234.5', which is not a number"),
        ("mass = 1,234.5\n", Source("out", pattern=r"mass = ([\d.]+)"), "'1,234.5', which is not a number"),
        ("mass = 1,234\ncd = 0.5\n", Source("out", pattern="mass"), "fraction or thousands"),
        (LOG, Source("out", pattern="CY ="), "out has no match for the pattern 'CY ='"),
        (SU2, Source("out", "CDD"), 'out has no column "CDD". Did you mean "CD"'),
        (SU2, Source("out", 9), "no column 9"),
        (SU2, Source("absent"), "absent was not written"),
    ],
)
def test_a_missing_response_fails_only_if_the_study_uses_it(tmp_path, text, source, cause):
    (tmp_path / "out").write_text(text)
    (tmp_path / "other").write_text("1\n")
    sources = {"f": source, "g": Source("other", 1)}
    with pytest.raises(SimulationError, match=cause):
        read_responses(tmp_path, sources, ["f"])
    assert read_responses(tmp_path, sources, ["g"]) == {"g": 1}


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ('{"f": 3, "gradients": {"f": {"a": 1.5, "b": -2}}}', {}),
        ('{"f": [1.5, -2]}', {}),
        ('{"a": 1.5, "b": -2}', {}),
        ('{"adjoint": {"df": [1.5, -2]}}', {"field": "adjoint.df"}),
        ("f,df/db,df/da\n3,-2,1.5\n", {}),
        ("b a\n0 0\n-2 1.5\n", {}),
        ("1.5D0 -2.0D0\n", {}),
        ('"VARIABLE", "GRADIENT", "FINDIFF_STEP"\n0, 1.5, 0.001\n1, -2, 0.001\n', {"field": "GRADIENT"}),
        ("1.5\n-2\n", {"field": 1}),
        ("slope 1 = 9\nslope 2 = 9\nslope 1 = 1.5\nslope 2 = -2\n", {"pattern": r"slope \d ="}),
        ("gradient: 1.5 -2 (converged)\n", {"pattern": "gradient"}),
    ],
)
def test_gradients_are_read_from_every_form(tmp_path, text, source):
    (tmp_path / "out").write_text(text)
    assert read_gradients(tmp_path, {"f": Source("out", **source)}, ["a", "b"]) == {"f": {"a": 1.5, "b": -2}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"f": [1, 2, 3]}', "has 3 values, for 2"),
        ("f,df/da\n1,2\n", "no gradient"),
        ("1 NaN\n", "not finite"),
    ],
)
def test_an_incomplete_gradient_is_refused(tmp_path, text, cause):
    (tmp_path / "out").write_text(text)
    with pytest.raises(SimulationError, match=cause):
        read_gradients(tmp_path, {"f": Source("out")}, ["a", "b"])


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@given(FINITE, st.sampled_from("eEdD"))
def test_a_printed_number_reads_back_exactly(value, letter):
    assert number(f"{value:.17e}".replace("e", letter)) == number(repr(value)) == value


@given(
    st.lists(st.tuples(FINITE, FINITE, FINITE), min_size=1, max_size=4),
    st.sampled_from([",", ", ", ";", "\t", "   ", " | "]),
)
def test_any_table_gives_its_last_row(tmp_path_factory, rows, mark):
    text = "\n".join(mark.join(map(str, row)) for row in [("cl", "cd", "cm"), *rows])
    assert tuple(read(tmp_path_factory.mktemp("table"), text).values()) == rows[-1]


@given(st.binary(max_size=60) | st.text('{}[]",:;|*#\n\t -.1eDcl', max_size=40).map(str.encode))
def test_any_bytes_give_numbers_or_a_plain_failure(tmp_path_factory, data):
    try:
        assert read(tmp_path_factory.mktemp("bytes"), data)
    except SimulationError as error:
        assert "out" in str(error)
