"""Every method, read from the tables so that a new one is tested as soon as it is listed."""

from itertools import cycle

from globalopt import methods
from globalopt.search.plans import Plan
from globalopt.search.steady import SteadyState


def _built_on(base):
    return [name for name in methods.SEARCHES if issubclass(methods.resolve(name).func, base)]


PLANS = _built_on(Plan)
POPULATIONS = _built_on(SteadyState)
SEARCHES = [name for name in methods.SEARCHES if name not in PLANS]
# Those for residuals take no other objective, and have their tests in tests/refine.
REFINERS = [
    name for name in methods.REFINERS if not getattr(methods.resolve(name).func, "needs_residuals", False)
]
HYBRIDS = ["auto", *map("+".join, zip(cycle(["ga", "pso", "ego", "cmaes"]), REFINERS))]
GLOBAL = [*SEARCHES, *HYBRIDS]
OPTIMIZERS = [*GLOBAL, *REFINERS, "lhs+sqp"]
ALL = [*OPTIMIZERS, *PLANS]
# Refiners that refuse a constraint, and so any hybrid with one.
_BOUNDS_ONLY = set()


def taking_constraints(names):
    return [name for name in names if not _BOUNDS_ONLY & set(name.split("+"))]


def budget_for(method, modelled):
    """A population has no model of the objective, so it gets more evaluations, which cost it less."""
    if method in POPULATIONS:
        return 5 * modelled
    return 3 * modelled if "+" in method and not method.startswith("ego") else modelled
