"""One piece of work for a worker, and running it with every fault turned into a reply."""

import logging
import math
import time
import traceback
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, KilledError, SimulationError, suggestion
from ..problem.formulation import members, whole
from ..problem.variable import Value
from ..results.evaluation import Derivatives, Responses
from ..results.pictures import pack
from ..strategy.base import Ending
from .base import Simulation, Solution
from .in_solver import InSolverSimulation, IterationBlock

logger = logging.getLogger(__name__)

MAX_RESPONSES = 100_000
_MAX_TEXT = 20_000


@dataclass(frozen=True)
class Job:
    number: int
    variables: dict[str, Value]
    needed: tuple[str, ...]  # the responses that the objective and constraints use
    phase: str = "search"  # "gradient" to differentiate a design that is solved
    state: Any = None
    attempt: int = 1
    workspace: Path | None = None  # where a simulation may make a folder for each evaluation
    block: IterationBlock | None = None  # of an in-solver method, which starts at `variables`
    condition: str = ""  # these three are the evaluation's
    fidelity: str = ""
    repeat: int = 0
    inputs: Mapping[str, Any] = field(default_factory=dict)  # of its condition
    timeout: float | None = None  # in place of the study's

    @property
    def design(self) -> dict[str, Value]:
        """All that the simulation is given."""
        return {**self.variables, **self.inputs}


# For the simulation that needs more than the design.
current_job: ContextVar[Job | None] = ContextVar("current_job", default=None)


@dataclass
class Reply:
    responses: Responses | None = None
    gradients: Derivatives | None = None
    state: Any = None
    pictures: bytes | None = None
    error: str | None = None
    gradient_error: str | None = None
    traceback: str | None = None
    returned: tuple[str, ...] = ()  # the names that came back, when a needed one is not among them
    not_finite: bool = False  # whether a response that is not needed was left out for that
    mistake: bool = False  # the error is in the problem's description, and no fault of the design
    lost: bool = False  # the process died, which may not be this design's doing
    ending: Ending | None = None  # of a block; the responses are those of the design there
    worker: str = ""
    started: float = 0.0
    finished: float = 0.0
    warning: str | None = None  # about the model, for the coordinator to log once


def perform(simulation: Simulation, job: Job) -> Reply:
    reply = Reply(started=time.time())
    token = current_job.set(job)
    try:
        simulation = simulation._variant(job.fidelity, job.condition)
        if job.phase == "gradient":
            wanted = list(dict.fromkeys(map(whole, job.needed)))
            _take_gradients(reply, simulation.differentiate(job.design, wanted, job.state), job)
        elif job.block and isinstance(simulation, InSolverSimulation):
            solution, reply.ending = simulation.follow(job.block, job.variables, job.state)
            if solution is not None:
                _take_solution(reply, solution, job)
        else:
            _take_solution(reply, simulation.evaluate(job.design), job)
    except (SimulationError, InputError) as error:
        reply.error = _storable(str(error) or type(error).__name__)
        reply.lost = isinstance(error, KilledError)
    except (Exception, SystemExit) as error:
        reply.error = _storable("".join(traceback.format_exception_only(error)).strip())
        reply.traceback = _storable(_user_traceback(error))
    finally:
        current_job.reset(token)
    reply.finished = time.time()
    return reply


def _take_solution(reply: Reply, solution: Solution, job: Job) -> None:
    if not isinstance(solution.responses, Mapping):
        kind, name = repr(solution.responses)[:80], next(iter(job.needed), "drag")
        raise SimulationError(f'The simulation returned {kind}, not a dictionary such as {{"{name}": 1.0}}.')
    needed = set(map(whole, job.needed))
    values = dict(_flatten(solution.responses, needed))
    # A diagnostic that is NaN does not spoil an expensive evaluation; it is left out.
    reply.responses = {name: value for name, value in values.items() if math.isfinite(value)}
    reply.not_finite = len(reply.responses) < len(values)
    for response in job.needed:
        names = members(response, values)
        if not names:
            reply.returned = tuple(values)
            raise SimulationError(f'The simulation did not return "{response}".')
        for name in names:
            if name not in reply.responses:
                raise SimulationError(f'The simulation returned {values[name]} for "{name}".')
    reply.state = solution.state
    if solution.gradients is not None:
        _take_gradients(reply, solution.gradients, job)
    try:
        reply.pictures = pack(solution.pictures) if solution.pictures else None
    except (TypeError, ValueError) as error:
        logger.warning("The pictures of evaluation %d are left out: %s.", job.number, error)


def _flatten(responses: Mapping[str, Any], needed: set[str]) -> Iterator[tuple[str, float]]:
    room = MAX_RESPONSES
    for name, value in responses.items():
        if isinstance(value, float):
            yield str(name), float(value)
            continue
        numbers = _numbers(value)
        if numbers is None or numbers.size > room:
            if name in needed:
                wanted = "a number" if numbers is None else f"within the limit of {MAX_RESPONSES} numbers"
                raise SimulationError(f'Response "{name}" is {repr(value)[:80]}, which is not {wanted}.')
        elif numbers.ndim == 0:
            yield str(name), float(numbers)
        else:
            room -= numbers.size
            yield from ((f"{name}[{index}]", number) for index, number in enumerate(numbers.ravel().tolist()))


def _numbers(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value)
        return None if value is None or array.dtype.kind in "cUS" else array.astype(float)
    except (TypeError, ValueError, OverflowError):
        return None


def _take_gradients(reply: Reply, gradients: Any, job: Job) -> None:
    """A bad gradient leaves the values standing."""
    try:
        if not isinstance(gradients, Mapping):
            raise SimulationError("Gradients must be a dictionary: {response: {variable: derivative}}.")
        reply.gradients = {
            member: row for name, slopes in gradients.items() for member, row in _rows(name, slopes, job)
        }
    except SimulationError as error:
        reply.gradient_error = _storable(str(error))


def _rows(response: str, slopes: Any, job: Job) -> Iterator[tuple[str, dict[str, float]]]:
    """`slopes` is by variable name, or an array whose last axis follows the variables. Inputs are left out."""
    if isinstance(slopes, Mapping):
        names = [name for name in slopes if name not in job.inputs]
        for name in names:
            if name not in job.variables:
                hint = suggestion(str(name), job.variables)
                raise SimulationError(
                    f'The gradient of "{response}" names "{name}", which is no variable. {hint}'
                )
        columns = _numbers([slopes[name] for name in names])
        matrix = None if columns is None else np.moveaxis(columns, 0, -1)
    else:
        names, matrix = list(job.variables), _numbers(slopes)
        if matrix is not None and matrix.shape[-1:] == (len(names) + len(job.inputs),):
            matrix = matrix[..., : len(names)]
    if matrix is None or matrix.shape[-1:] != (len(names),):
        raise SimulationError(
            f'The gradient of "{response}" needs one derivative for each of {len(names)} variables.'
        )
    if not np.isfinite(matrix).all():
        if response in map(whole, job.needed):
            raise SimulationError(f'The gradient of "{response}" is not finite.')
    elif matrix.ndim == 1:
        yield response, dict(zip(names, matrix.tolist(), strict=True))
    else:
        for index, row in enumerate(matrix.reshape(-1, len(names)).tolist()):
            yield f"{response}[{index}]", dict(zip(names, row, strict=True))


def _user_traceback(error: BaseException) -> str:
    """From the first frame that is not this library's."""
    library, frames = str(Path(__file__).parents[1]), error.__traceback__
    while frames and frames.tb_next and frames.tb_frame.f_code.co_filename.startswith(library + "/"):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))


def _storable(text: str) -> str:
    """Bounded, and free of the lone surrogates that undecodable bytes leave."""
    if len(text) > _MAX_TEXT:
        text = f"{text[: _MAX_TEXT // 2]}\n...\n{text[-_MAX_TEXT // 2 :]}"
    return text.encode(errors="replace").decode()
