"""Some versions of typer and click crash together, and only on a page that lists an argument."""

import pytest

from support.processes import globalopt


@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_commands_help_lists_its_argument_and_options(command):
    finished = globalopt(command, "--help")
    assert finished.returncode == 0, finished.stderr
    assert "STUDY" in finished.stdout.upper()
    assert "--budget" in finished.stdout
