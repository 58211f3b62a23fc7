"""The interface of a simulation."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ..problem.formulation import Formulation
from ..problem.variable import Design, Variable
from ..results.evaluation import Evaluation
from ..results.pictures import Picture

# {response: {variable: derivative}} in the user's units, or for each response an array whose last axis
# follows the variables. An array response has array derivatives. A variable left out has a derivative of zero.
Gradients: TypeAlias = Mapping[str, Mapping[str, ArrayLike] | ArrayLike]


@dataclass(frozen=True)
class Solution:
    """What one simulation gave. An array response `r` is recorded as `r[0]`, `r[1]` and so on.

    `gradients` is for those that came free with the values. `state` is whatever `differentiate` needs to skip
    solving again, such as the flow field. It travels between workers, so it must pickle; it is not stored.
    `pictures` are for the live page and the report; the store keeps those of the start and of the best design.
    """

    responses: Mapping[str, ArrayLike]
    gradients: Gradients | None = None
    state: Any = None
    pictures: Sequence[Picture] = ()


class Simulation(ABC):
    """A design in, named responses out.

    It is pickled once for each worker and then lives in a long-running process there. So keep the object
    light until its first evaluation, and cache compiled code and warm states on it from then on.
    """

    has_gradients: bool = False
    variables: Sequence[Variable] = ()  # those it brings itself, such as shape variables
    responses: Sequence[str] | None = None  # their names, when known without running
    strict_identity: bool = (
        True  # false where `identity` is only a guess: a change is then tested, not refused
    )
    cores: int | None = None  # that one evaluation claims; None takes a worker's share
    supervised: bool = False  # true where it starts processes: it then never runs in the coordinator's own

    @abstractmethod
    def evaluate(self, design: Design) -> Solution:
        """Solves one design. Any exception fails this evaluation alone; `SimulationError` does so tersely."""

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        """Gradients of `responses` at a design solved before. `state` is its solution's, or None if lost."""
        return self.evaluate(design).gradients or {}

    def identity(self) -> Mapping[str, Any]:
        """The settings that decide the responses, as JSON values. A resume is refused when they differ.

        Name a file by a hash of its contents, so that a study can move.
        """
        return {"class": type(self).__qualname__}

    def _external_inputs(self) -> Sequence[object] | None:
        """What else decides the responses, beyond `identity`. None if that cannot be listed, as for the user's
        own Python code: every resume then tests the model.
        """
        return None

    def bound_to(self, formulation: Formulation) -> "Simulation":
        """The simulation for one problem, where it has to know the variables or what is wanted of it."""
        return self

    def tidy(  # noqa: B027
        self,
        workspace: Path,
        finished: Sequence[Evaluation],
        best: Evaluation | None,
        in_use: Collection[int],
    ) -> None:
        """Called in the coordinator every few seconds, to remove files. `in_use` may yet be asked for gradients."""

    def write_outputs(self, best: Design, baseline: Design | None, folder: Path) -> Sequence[Path]:
        """Writes files that describe the best design, at the end of a run, and returns their paths."""
        return ()
