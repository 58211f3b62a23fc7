"""When a gradient or one-shot method calls for the test of convergence, and when it goes on after that."""

from dataclasses import dataclass

from .convergence import SLOPE, Verdict

STALL_SLACK = 1e3  # times the tolerance where no step gains: the default then meets `convergence.PRECISION`
_TEST_SLACK = 10  # so that the test of convergence accepts what a loose tolerance has left
# A method goes on this many times from a better point that the test found, each time with a tighter tolerance.
# Three take the default tolerance down to rounding.
_REFUTATIONS, _TIGHTENING = 3, 100.0
_LEAST_CHANGE = (
    1e-3  # of the first slope: stands in for the objective's change after a start near the optimum
)
_ZERO = 1e-2  # an objective near zero counts as this share of its change, which costs two more digits


@dataclass(eq=False)
class StoppingTest:
    """Compares a predicted decrease with the user's `tolerance`, relative to the objective."""

    tolerance: float
    first_slope: float = 0.0  # the length of the gradient at the start
    refutations: int = 0

    @property
    def precision(self) -> float:
        """What to ask of `convergence.judge`."""
        return _TEST_SLACK * self.tolerance

    def negligible(self, objective: float, change: float) -> float:
        """The largest decrease that does not matter, where the objective has been seen to `change` so much."""
        change = max(change, _LEAST_CHANGE * self.first_slope)
        # A constant added to the objective must not loosen the test, nor a minimum of zero make it endless.
        size = min(change, max(abs(objective), _ZERO * min(change, 1.0)))
        return self.tolerance / _TIGHTENING**self.refutations * size

    def tighten_after(self, verdict: Verdict) -> bool:
        """Whether to go on from a better point that the verdict holds; if so, with a tighter tolerance."""
        refuted = verdict.stop is SLOPE and self.refutations < _REFUTATIONS
        self.refutations += refuted
        return refuted
