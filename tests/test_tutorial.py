"""Follows the tutorial as it is printed, with a real Slurm for its campaign."""

import os
import re

import pytest

from globalopt import load
from support.data import ROOT
from support.processes import BIN, run
from support.slurm import running_slurm

pytestmark = pytest.mark.long

BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)


def test_the_tutorial_leads_to_the_lightest_beam(tmp_path, tmp_path_factory):
    with running_slurm(tmp_path_factory.mktemp("slurm")) as slurm:
        environment = slurm.env | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
        for language, title, text in BLOCK.findall((ROOT / "docs" / "tutorial.md").read_text()):
            if language == "sh":
                finished = run(["bash", "-ec", text], cwd=tmp_path, env=environment)
                assert finished.returncode == 0, finished.stderr
                slurm.wait_until_empty()
            else:
                with (tmp_path / title).open("a") as file:
                    file.write(text)
    result = load(tmp_path / "beam.results")
    assert len(result.starts) == 3
    assert "user" in [each.origin for each in result.evaluations]
    assert result.best.objective == pytest.approx(7850 * 2 * 0.015 * 0.02**0.5, rel=2e-3)
    assert (tmp_path / "beam.results" / "report.html").is_file()
    assert len((tmp_path / "beam.csv").read_text().splitlines()) == 1 + len(result.evaluations)
