"""What a study records, in the user's names and units."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ..arrays import Vector
from ..problem.variable import Value

Responses: TypeAlias = dict[str, float]
Derivatives: TypeAlias = dict[str, dict[str, float]]  # by response, then by variable

EARLIER = "earlier"  # the origin of an evaluation that was taken over, and not simulated by this study
# The phases of simulations that cost no budget: a repeat of a solved design that tests the simulation, a failure
# while the simulation was down, and a failure that was tried again.
CONTROL, OUTAGE, RETRIED = "control", "outage", "retried"


class Timing(NamedTuple):
    """Where and when work ran, in seconds since the epoch on that worker's clock."""

    worker: str
    started: float
    finished: float


@dataclass(eq=False, slots=True)
class Evaluation:
    """One simulation. `objective` and `violation` are None if it failed."""

    number: int  # from 1, in order of starting
    variables: dict[str, Value]
    point: Vector = field(repr=False)  # in the unit box; kept so that a resume sees the very same bits
    phase: str  # "start", "sample", "search", "refine" or "earlier"
    origin: str = ""  # the method that asked for it
    responses: Responses = field(default_factory=dict)
    error: str | None = None
    traceback: str | None = field(default=None, repr=False)
    timing: Timing | None = field(default=None, repr=False)  # None until it has finished
    gradients: Derivatives | None = field(default=None, repr=False)
    gradient_error: str | None = field(default=None, repr=False)
    gradient_timing: Timing | None = field(default=None, repr=False)  # None if they came with the values
    objective: float | None = None
    violation: float | None = None  # the largest, in that response's units
    feasible: bool = False
    pictures: bytes | None = field(default=None, repr=False)  # packed; only the start and the best keep them
    # With the design, these identify a job. They are empty for the study's one operating point and true model.
    condition: str = field(default="", repr=False)
    fidelity: str = field(default="", repr=False)
    repeat: int = field(default=0, repr=False)

    @staticmethod
    def key_of(
        variables: dict[str, Value], condition: str = "", fidelity: str = "", repeat: int = 0
    ) -> Hashable:
        """Equal for jobs that would give the same responses."""
        return *variables.values(), condition, fidelity, repeat

    @property
    def key(self) -> Hashable:
        return self.key_of(self.variables, self.condition, self.fidelity, self.repeat)

    def unstarted(self) -> "Evaluation":
        """The same job, without its result."""
        asked = Evaluation(self.number, self.variables, self.point, self.phase, self.origin)
        asked.condition, asked.fidelity, asked.repeat = self.condition, self.fidelity, self.repeat
        return asked

    @property
    def failed(self) -> bool:
        return self.error is not None

    @property
    def differentiated(self) -> bool:
        """Whether its gradients were computed, with success or not."""
        return self.gradients is not None or self.gradient_error is not None


@dataclass(frozen=True)
class LocalOptimum:
    """Where a refiner ended.

    `multipliers` (by constraint) and `bound_multipliers` (by variable) give the change in the objective for a
    unit rise of the active limit, and zero where none is active. One that the evaluations do not determine is left
    out. For each of the others, the truth lies within its uncertainty about 95 times in 100.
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
