"""Our methods as a generator of the `gest-api` standard, which libEnsemble, Xopt and Optimas take."""

import logging
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gest_api.generator
import numpy as np
from gest_api import vocs as standard

from .errors import InputError
from .interfaces.optimizer import Optimizer, Trial
from .problem.encoding import Encoding
from .problem.formulation import Constraint
from .problem.variable import Value, Variable
from .results.result import Result

__all__ = ["Generator"]

logger = logging.getLogger(__name__)

_GOALS = {standard.MinimizeObjective: "minimize", standard.MaximizeObjective: "maximize"}


class Generator(gest_api.generator.Generator):  # type: ignore[misc]
    """A generator in the gest-api standard, which libEnsemble runs.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        The variables, the objective and the constraints.
    method, workers, seed, options
        As for `Optimizer`.
    budget : int
        What the method plans for. The caller decides when to stop; past the budget, it plans for as many again.
    """

    returns_id = True

    def __init__(
        self,
        vocs: standard.VOCS,
        *,
        method: str = "auto",
        budget: int = 200,
        workers: int = 1,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self._settings: dict[str, Any] = {"method": method, "workers": workers, "options": options}
        self._budget, self._seed = budget, seed
        self._results: list[tuple[dict[str, Value], dict[str, Any]]] = []
        self._outstanding: dict[int, Trial | dict[str, Value]] = {}
        self._next_id = self._asked = 0
        self._warned = False
        self._encoding = Encoding(self._optimizer.formulation)
        self._rng = np.random.default_rng(seed).spawn(1)[0]

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        if not vocs.objectives or any(type(each) not in _GOALS for each in vocs.objectives.values()):
            raise InputError("globalopt needs objectives that are each to MINIMIZE or MAXIMIZE.")
        for name, variable in vocs.variables.items():
            if isinstance(variable, standard.ContextualVariable) or isinstance(variable.dtype, tuple):
                raise InputError(
                    f'variable "{name}" is contextual or an array, which globalopt cannot search.'
                )

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Proposes designs. Where the method has fewer than are asked for, random ones fill the gap.

        Parameters
        ----------
        num_points : int, optional
            By default as many as the method has ready, up to `workers`.

        Returns
        -------
        list of dict
            Each design's variables, the constants and an "_id".
        """
        points = []
        constants = {name: each.value for name, each in self.vocs.constants.items()}
        for _ in range(self._settings["workers"] if num_points is None else num_points):
            if (trial := self._ask()) is None and num_points is None:
                break
            self._outstanding[self._next_id] = given = trial or self._random_design()
            points.append({**_design(given), **constants, "_id": self._next_id})
            self._next_id += 1
        return points

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Takes results, in any order.

        Parameters
        ----------
        results : list of dict
            Each has the responses, and its "_id" or else its variables. One with a NaN objective or constraint has
            failed.
        """
        for result in results:
            number = result.get("_id")
            if number is not None and not 0 <= number < self._next_id:
                raise InputError(f"_id {number} was not suggested by this generator.")
            given = self._outstanding.get(number) if number is not None else None
            given = given or {name: result[name] for name in self.vocs.variables if name in result}
            responses = {name: result[name] for name in self.vocs.output_names if name in result}
            self._optimizer.tell(given, responses)
            self._results.append((_design(given), responses))
            self._outstanding.pop(-1 if number is None else number, None)

    @property
    def result(self) -> Result:
        """What it has found so far."""
        return self._optimizer.result

    def __getstate__(self) -> dict[str, Any]:
        """A copy rebuilds its method from the results, as a resumed study does."""
        state = {key: value for key, value in vars(self).items() if key != "_optimizer"}
        return state | {
            "_outstanding": {key: _design(each) for key, each in self._outstanding.items()},
            "_asked": 0,
        }

    @cached_property
    def _optimizer(self) -> Optimizer:
        objectives = self.vocs.objectives.items()
        goals: dict[str, Any] = {
            goal: [name for name, each in objectives if type(each) is kind] for kind, goal in _GOALS.items()
        }
        optimizer = Optimizer(
            [_variable(name, each) for name, each in self.vocs.variables.items()],
            constraints=[_constraint(name, each) for name, each in self.vocs.constraints.items()],
            budget=self._budget,
            seed=self._seed,
            **goals | self._settings,
        )
        for design, responses in self._results:
            optimizer.tell(design, responses)
        return optimizer

    def _ask(self) -> Trial | None:
        if self._asked == self._budget:
            self._budget, self._seed = self._next_id, int(self._rng.integers(2**63))
            self.__dict__ = self.__getstate__()
        trial = self._optimizer.ask()
        self._asked += trial is not None
        return trial

    def _random_design(self) -> dict[str, Value]:
        if not self._warned and (reason := self._optimizer.done):
            self._warned = True
            logger.warning("The method has ended (%s), so the designs from here on are random.", reason)
        return self._encoding.decode(self._encoding.space.draw(self._rng))


def _design(given: Trial | dict[str, Value]) -> dict[str, Value]:
    return given.variables if isinstance(given, Trial) else given


def _variable(name: str, given: Any) -> Variable:
    if isinstance(given, standard.ContinuousVariable):
        integer = given.dtype is not None and np.dtype(given.dtype).kind in "iu"
        return Variable(name, *given.domain, start=given.default_value, integer=integer)
    values = sorted(given.values, key=lambda value: (isinstance(value, str), value))
    if all(type(value) is int for value in values) and values[-1] - values[0] + 1 == len(values):
        return Variable(name, values[0], values[-1], start=given.default_value, integer=True)
    return Variable(name, choices=tuple(values), start=given.default_value)


def _constraint(name: str, given: Any) -> Constraint:
    if isinstance(given, standard.BoundsConstraint):
        return Constraint(name, min=given.range[0], max=given.range[1])
    if isinstance(given, standard.LessThanConstraint):
        return Constraint(name, max=given.value)
    return Constraint(name, min=given.value)
