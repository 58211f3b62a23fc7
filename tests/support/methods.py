"""Every method, read from the tables so that a new one is tested as soon as it is listed."""

from globalopt import methods
from globalopt.search.plans import Plan
from globalopt.search.population.steady import SteadyState


def _built_on(base):
    return [name for name in methods.SEARCHES if issubclass(methods.resolve(name).func, base)]


PLANS = _built_on(Plan)
POPULATIONS = _built_on(SteadyState)
SEARCHES = [name for name in methods.SEARCHES if name not in PLANS]
LEAST_SQUARES = [
    name for name in methods.REFINERS if getattr(methods.resolve(name).func, "needs_residuals", 0)
]
REFINERS = [name for name in methods.REFINERS if name not in LEAST_SQUARES]
# A hybrid treats all its parts alike, so a few pairs take every test and the others only one.
HYBRIDS = ["auto", "ga+sqp", "pso+bfgs", "ego+fdipa", "cmaes+trust"]
GLOBAL = [*SEARCHES, *HYBRIDS]
OPTIMIZERS = [*GLOBAL, *REFINERS, "lhs+sqp"]
ALL = [*OPTIMIZERS, *PLANS]
_COSTLY = {"newton", "newton-gmres", "powell"}  # many simulations for each step


def budget_for(method, modelled):
    """A population has no model of the objective, so it gets more evaluations, which cost it less."""
    if method in _COSTLY:
        return 4 * modelled
    if method in POPULATIONS:
        return 5 * modelled
    return 3 * modelled if "+" in method and not method.startswith("ego") else modelled
