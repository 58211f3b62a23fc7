"""Why a run ended, with all that its owner should know before trusting the best design."""

from collections.abc import Iterator, Sequence

from .evaluation import LocalOptimum
from .ledger import Ledger

RUNNING = "running"
_MAX_CAVEATS = 2  # an array of constraints could give one for each element
_LEAST_ALIKE = 10  # designs; fewer may well share a plateau


def with_caveats(reason: str, ledger: Ledger, optima: Sequence[LocalOptimum], quick: bool) -> str:
    """With `quick`, those that take a model of the evaluations are left out."""
    if ledger.formulation.explores:
        return reason
    caveats = [] if quick else _of_the_optimum(reason, ledger, optima)[:_MAX_CAVEATS]
    if reason != RUNNING:
        if ledger.unconfirmed:
            caveats.append("an earlier design looks better, and a resume with budget left will simulate it")
        caveats += _of_the_best_value(ledger)
        if ledger.denoised(quick) or ledger.denoised_front(quick):
            caveats.append("the simulation is noisy, so the best values are estimates")
    return "; ".join([reason, *caveats])


def _of_the_optimum(reason: str, ledger: Ledger, optima: Sequence[LocalOptimum]) -> list[str]:
    formulation, best = ledger.formulation, ledger.best
    if formulation.several or not (best and ledger.scoring and (optima or best.violation)):
        return []
    from .sensitivity.caveats import convergence_caveats, tolerance_caveats  # loads SciPy

    caveats = [*convergence_caveats(formulation, reason, optima, best)]
    if reason != RUNNING:
        caveats += tolerance_caveats(formulation, ledger.scoring, ledger.own, best)
    return caveats


def _of_the_best_value(ledger: Ledger) -> Iterator[str]:
    """Why the best value may not be what it seems."""
    tests = [each for each in ledger.evaluations if each.repeat and each.origin == "noise"]
    if tests and ledger.noisy is None and all(each.failed for each in tests):
        yield "the simulation may be noisy: the repeats that would show it failed, so the best value may be luck"
    successes = [each for each in ledger.own if not each.failed and not each.repeat]
    if len(successes) >= _LEAST_ALIKE and ledger.scoring and ledger.best:
        best, names = ledger.best, ledger.scoring.names
        if all(each.responses[name] == best.responses[name] for each in successes for name in names):
            yield f"every design that succeeded gave the same value, {best.objective:g}: check the simulation"
