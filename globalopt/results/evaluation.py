"""What a study records, in the user's names and units."""

import heapq
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ..arrays import Vector
from ..problem.variable import Value

Responses: TypeAlias = dict[str, float]
Derivatives: TypeAlias = dict[str, dict[str, float]]  # by response, then by variable

EARLIER = "earlier"  # the origin of an evaluation that was taken over, and not simulated by this study
ADDED = "user"  # that of a design from `globalopt add`
# The phases of simulations that cost no budget: a repeat of a solved design that tests the simulation, a failure
# while the simulation was down, and a failure that was tried again.
CONTROL, OUTAGE, RETRIED = "control", "outage", "retried"


class Timing(NamedTuple):
    """Where and when work ran, in seconds since the epoch on that worker's clock."""

    worker: str
    started: float
    finished: float


@dataclass(frozen=True)
class Uncertainty:
    """How well a design of a noisy simulation is known.

    Attributes
    ----------
    standard_error : float
        Of the objective.
    standard_errors : dict
        By response, for those that have noise.
    probability_feasible : float
        That all inequalities hold. The design counts as feasible if each does with 95% confidence.
    noise : float
        The standard deviation of the objective in one simulation.
    simulations : int
        Of this very design. The estimates draw on the others too.
    """

    standard_error: float
    standard_errors: dict[str, float]
    probability_feasible: float
    noise: float
    simulations: int


@dataclass(eq=False, slots=True)
class Evaluation:
    """One simulation.

    Attributes
    ----------
    number : int
        From 1, in order of starting.
    variables, responses : dict
        By name, in the user's units.
    phase, origin : str
        "start", "sample", "search", "refine" or "earlier"; and the method that asked for it.
    objective, violation : float or None
        None if it failed. The violation is the largest one, in that response's units. Of several objectives,
        `objective` is the first, and `objectives` has them all: the minimized ones, then the maximized.
    feasible : bool
    error, traceback : str or None
        Why it failed.
    gradients : dict or None
        By response, if they were computed. `gradient_error` says why that failed.
    timing, gradient_timing : Timing or None
        The worker, and when it started and finished.
    fidelity : str
        The name of the stand-in that gave it; empty for the true simulation.
    parts : tuple of Evaluation
        With conditions, the simulation at each, which `condition` names. After a failure the rest are not run.
    repeat : int
        How often its design was simulated before.
    uncertainty : Uncertainty or None
        Only on the best design and the optima of a noisy study, whose responses, objective and feasibility are then
        estimates without the noise.
    """

    number: int
    variables: dict[str, Value]
    point: Vector = field(repr=False)  # in the unit box; kept so that a resume sees the very same bits
    phase: str
    origin: str = ""
    responses: Responses = field(default_factory=dict)
    error: str | None = None
    traceback: str | None = field(default=None, repr=False)
    timing: Timing | None = field(default=None, repr=False)  # None until it has finished
    gradients: Derivatives | None = field(default=None, repr=False)
    gradient_error: str | None = field(default=None, repr=False)
    gradient_timing: Timing | None = field(default=None, repr=False)  # None if they came with the values
    objective: float | None = None
    violation: float | None = None
    feasible: bool = False
    pictures: bytes | None = field(default=None, repr=False)  # packed; only the start and the best keep them

    condition: str = field(default="", repr=False)
    fidelity: str = field(default="", repr=False)
    repeat: int = field(default=0, repr=False)
    parts: tuple["Evaluation", ...] = field(default=(), repr=False)
    uncertainty: Uncertainty | None = field(default=None, repr=False)
    other_objectives: tuple[float, ...] = field(default=(), repr=False)

    @staticmethod
    def key_of(
        variables: dict[str, Value], condition: str = "", fidelity: str = "", repeat: int = 0
    ) -> Hashable:
        """Identifies a job.

        Parameters
        ----------
        variables, condition, fidelity, repeat
            As the attributes of these names.

        Returns
        -------
        hashable
            Equal for jobs that would give the same responses.
        """
        return *variables.values(), condition, fidelity, repeat

    @property
    def key(self) -> Hashable:
        return self.key_of(self.variables, self.condition, self.fidelity, self.repeat)

    def unstarted(self) -> "Evaluation":
        """Copies the job without its result, but with the conditions that have succeeded.

        Returns
        -------
        Evaluation
        """
        asked = Evaluation(self.number, self.variables, self.point, self.phase, self.origin)
        asked.condition, asked.fidelity, asked.repeat = self.condition, self.fidelity, self.repeat
        asked.parts = tuple(each for each in self.parts if not each.failed)
        return asked

    @property
    def objectives(self) -> tuple[float, ...]:
        return () if self.objective is None else (self.objective, *self.other_objectives)

    @property
    def failed(self) -> bool:
        return self.error is not None

    @property
    def differentiated(self) -> bool:
        """Whether its gradients were computed, with success or not."""
        return self.gradients is not None or self.gradient_error is not None


def in_order(*kinds: Sequence[Evaluation]) -> list[Evaluation]:
    """Merges lists that are each in order of finishing."""
    if len(filled := [each for each in kinds if each]) == 1:
        return list(filled[0])
    return list(heapq.merge(*kinds, key=lambda each: each.timing.finished if each.timing else 0.0))


@dataclass(frozen=True)
class LocalOptimum:
    """Where a refiner ended.

    Attributes
    ----------
    evaluation : Evaluation
    origin : str
        The refiner's name.
    converged : bool
    reason : str
        Why it ended.
    kkt_residual : float or None
        The residual of the first-order optimality conditions, where known.
    multipliers, bound_multipliers : dict
        By constraint and by variable: the change in the objective for a unit rise of the active limit, and zero
        where none is active. One that the evaluations do not determine is left out.
    multiplier_uncertainties, bound_multiplier_uncertainties : dict
        The truth lies within these about 95 times in 100.
    """

    evaluation: Evaluation
    origin: str
    converged: bool
    reason: str
    kkt_residual: float | None = None
    multipliers: dict[str, float] = field(default_factory=dict)
    bound_multipliers: dict[str, float] = field(default_factory=dict)
    multiplier_uncertainties: dict[str, float] = field(default_factory=dict)
    bound_multiplier_uncertainties: dict[str, float] = field(default_factory=dict)
