"""Names are imported on first use."""

import pkgutil
import sys
from importlib import import_module

import pytest

import globalopt.plugin
from support.processes import run

PLUGIN = [f"globalopt.plugin.{each.name}" for each in pkgutil.iter_modules(globalopt.plugin.__path__)]


@pytest.mark.parametrize("module", ["globalopt", "globalopt.report", "globalopt.plugin", *PLUGIN])
def test_every_listed_name_can_be_imported(module):
    lazy = import_module(module)
    deferred = set(dir(lazy)) - set(vars(lazy))
    assert deferred
    assert [name for name in deferred if not hasattr(lazy, name)] == []


def test_a_name_of_the_plugin_surface_loads_only_its_own_module():
    script = (
        f"import sys, globalopt.solvers, {', '.join(PLUGIN)}\n"
        "from globalopt.plugin import InputError\n"
        "print(*sys.modules)"
    )
    loaded = set(run([sys.executable, "-c", script]).stdout.split())
    ours = {name.split(".")[1] for name in loaded if name.startswith("globalopt.")}
    assert ours == {"errors", "lazy", "moved", "plugin", "solvers"}
    assert "numpy" not in loaded
