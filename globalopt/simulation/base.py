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
    """What one simulation gave.

    Parameters
    ----------
    responses : mapping of str to float or array_like
        An array response `r` is recorded as `r[0]`, `r[1]` and so on.
    gradients : mapping, optional
        Those that came free with the values, as `Simulation.differentiate` returns them.
    state : object, optional
        What `differentiate` needs to skip solving again, such as the flow field. It travels between workers, so it
        must pickle. It is not stored.
    pictures : sequence of Curve or Field, optional
        For the live page and the report. The store keeps those of the start and of the best design.
    """

    responses: Mapping[str, ArrayLike]
    gradients: Gradients | None = None
    state: Any = None
    pictures: Sequence[Picture] = ()


class Simulation(ABC):
    """A design in, named responses out.

    It is pickled once for each worker and then lives in a long-running process there. So keep the object
    light until its first evaluation, and cache compiled code and warm states on it from then on.

    Attributes
    ----------
    has_gradients : bool
        Whether `differentiate` may be called.
    variables : sequence of Variable
        Those that it brings itself, such as shape variables.
    responses : sequence of str or None
        Their names, when known without running.
    strict_identity : bool
        False where `identity` is only a guess: a change is then tested, not refused.
    cores : int or None
        How many one evaluation claims. None takes a worker's share.
    supervised : bool
        True where it starts processes. It then never runs in the coordinator's process.
    """

    has_gradients: bool = False
    variables: Sequence[Variable] = ()
    responses: Sequence[str] | None = None
    strict_identity: bool = True
    cores: int | None = None
    supervised: bool = False
    # A solver's keywords, from which it is made again for a condition or a fidelity.
    _keywords: Mapping[str, Any] | None = None
    _keeps_front = False  # whether `tidy` is told that the designs of a Pareto front are in use

    @abstractmethod
    def evaluate(self, design: Design) -> Solution:
        """Solves one design. Any exception fails this evaluation alone; `SimulationError` does so tersely.

        Parameters
        ----------
        design : mapping
            Each variable's value, by name.

        Returns
        -------
        Solution
        """

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        """Computes gradients at a design that was solved before.

        Parameters
        ----------
        design : mapping
        responses : sequence of str
            Those whose gradients are wanted.
        state : object
            The `state` of the design's solution, or None if it was lost.

        Returns
        -------
        mapping
            `{response: {variable: derivative}}`, in the user's units.
        """
        return self.evaluate(design).gradients or {}

    def identity(self) -> Mapping[str, Any]:
        """The settings that decide the responses. A resume is refused when they differ.

        Returns
        -------
        mapping
            JSON values. Name a file by a hash of its contents, so that a study can move.
        """
        return {"class": type(self).__qualname__}

    def _external_inputs(self) -> Sequence[object] | None:
        """What else decides the responses, beyond `identity`. None if that cannot be listed, as for the user's
        own Python code: every resume then tests the model.
        """
        return None

    def _variant(self, fidelity: str, condition: str) -> "Simulation":
        """The one that runs such a job."""
        return self

    def bound_to(self, formulation: Formulation) -> "Simulation":
        """Adapts the simulation to one problem, where it has to know the variables or what is wanted of it.

        Parameters
        ----------
        formulation : Formulation
            The problem's variables, objective and constraints.

        Returns
        -------
        Simulation
            The one to run: by default itself.
        """
        return self

    def tidy(  # noqa: B027
        self,
        workspace: Path,
        finished: Sequence[Evaluation],
        best: Evaluation | None,
        in_use: Collection[int],
    ) -> None:
        """Is called in the coordinator every few seconds, to remove files.

        Parameters
        ----------
        workspace : pathlib.Path
            The study's folder for the simulation's files.
        finished : sequence of Evaluation
        best : Evaluation or None
        in_use : collection of int
            The numbers of the evaluations that are running, or may yet be asked for gradients.
        """

    def write_outputs(self, best: Design, baseline: Design | None, folder: Path) -> Sequence[Path]:
        """Writes files that describe the best design, at the end of a run.

        Parameters
        ----------
        best : mapping
        baseline : mapping or None
            The start design.
        folder : pathlib.Path

        Returns
        -------
        sequence of pathlib.Path
            The files written.
        """
        return ()
