"""Every public callable has numpydoc sections that match its signature, and the examples give what they show."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

from globalopt import scipy_methods
from globalopt.run.backend import Backend
from globalopt.strategy import Strategy

MODULES = ["", ".report", ".sampling", ".surrogates", ".gest", ".solvers", ".scipy_methods"]
NEED_EXAMPLES = """minimize Problem Study Optimizer Command load check Variable make_surrogate latin_hypercube
    EulerAirfoil PotentialAirfoil RansAirfoil StateSimulation"""


def public_callables():
    modules = [import_module(f"globalopt{name}") for name in MODULES]
    exported = [getattr(module, name) for module in modules for name in module.__all__]
    for each in [*filter(callable, exported), Backend, Strategy]:
        if inspect.isclass(each) and issubclass(each, Exception):
            continue
        yield each.__name__, each
        for name, method in inspect.getmembers(each, inspect.isroutine) if inspect.isclass(each) else ():
            if not name.startswith("_") and method.__module__.startswith("globalopt"):
                yield f"{each.__name__}.{name}", method


PUBLIC = dict(public_callables())
WITH_EXAMPLES = [name for name, each in PUBLIC.items() if ">>>" in (each.__doc__ or "")]


def sections(public):
    """By heading. A method without a docstring has that of the method that it overrides."""
    parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(public) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def faults(public):
    found, signature = sections(public), inspect.signature(public)
    entries = re.findall(r"^\S[^:\n]*", found.get("Parameters", ""), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(entries)))
    taken = set(signature.parameters) - {"self"}
    if not inspect.getdoc(public):
        yield "has no docstring"
    if "Parameters" in found or "Attributes" not in found:  # results are read, and not built, by users
        yield from (f"does not describe {name}" for name in taken - described)
        yield from (f"does not take {name}" for name in described - taken)
    if not inspect.isclass(public) and signature.return_annotation is not None and "Returns" not in found:
        yield "does not say what it returns"


def test_docstrings_describe_every_parameter_and_what_is_returned():
    assert [f"{name} {fault}" for name, each in PUBLIC.items() for fault in faults(each)] == []


def test_the_main_callables_have_examples():
    assert {*NEED_EXAMPLES.split(), *scipy_methods.__all__} <= set(WITH_EXAMPLES)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = PUBLIC[name]
    names = dict(vars(inspect.getmodule(public)))
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
