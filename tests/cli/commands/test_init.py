import os
import tomllib

import pytest

from globalopt import InputError
from globalopt.cli.commands.examples import list_examples, write_example
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.data import ROOT
from support.processes import globalopt, json_of

STUDIES = {
    path.parent.name if path.stem == "study" else path.stem: path
    for path in (ROOT / "studies").rglob("*.toml")
}


def test_the_starter_runs_as_it_is_written(tmp_path):
    assert globalopt("init", cwd=tmp_path).returncode == 0
    best = json_of(globalopt("run", "study.toml", "--json", cwd=tmp_path))["best"]
    # The narrowest beam is the lightest, and its deflection then sets the height.
    height = (4 * 10e3 * 2**3 / (210e9 * 0.02 * 0.005)) ** (1 / 3)
    assert best["variables"] == pytest.approx({"width": 0.02, "height": height}, rel=1e-2)


@pytest.mark.parametrize("name", STUDIES)
def test_every_example_is_listed_and_is_valid_where_it_is_written(name, tmp_path, capsys):
    list_examples()
    assert f"  {name} " in capsys.readouterr().out
    write_example(name, tmp_path)
    copy = tmp_path / STUDIES[name].name
    text = copy.read_text()
    assert "# A response under minimize" in text
    assert "studies/" not in text
    assert "../" not in text
    if "../" in STUDIES[name].read_text():
        assert "which is not bundled" in capsys.readouterr().out
        return
    assert tomllib.loads(text) == tomllib.loads(STUDIES[name].read_text())
    assert build_study(read_sections(copy)).budget > 0
    assert all(os.access(script, os.X_OK) for script in tmp_path.glob("*.sh"))


def test_it_never_overwrites_the_users_work(tmp_path):
    (tmp_path / "model.py").write_text("mine")
    with pytest.raises(InputError, match=r"model\.py: exists already"):
        write_example("starter", tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"model.py": "mine"}
    with pytest.raises(InputError, match="cannot write there"):
        write_example("starter", tmp_path / "model.py")


def test_an_unknown_example_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match='Did you mean "airfoil_lift"'):
        write_example("airfoil-lift", tmp_path)
