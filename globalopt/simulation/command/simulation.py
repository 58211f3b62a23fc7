"""An outside program as a simulation."""

import contextlib
import copy
import errno
import os
import shutil
import weakref
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ...errors import InputError, KilledError, SimulationError
from ...problem.formulation import Formulation, whole
from ...problem.variable import Design, Value
from ...results.evaluation import Evaluation
from ..base import Gradients, Simulation, Solution
from ..job import Job, current_job
from ..workspace import scratch_folder
from . import folder, process
from .files import dakota
from .files.sources import Source, read_everything, read_gradients, read_responses
from .files.template import Template
from .plan import GRADIENT_LOGS, LOGS, STDIN
from .usage import unused_variables

if TYPE_CHECKING:
    from ...tables.section import Section

Text: TypeAlias = str | os.PathLike[str]


class Command(Simulation):
    """Runs a program for each design, in a folder of its own, and reads the responses from what it wrote.

    The arguments are the keys of `[simulation]` in a study file. Paths are relative to the working folder.

    Parameters
    ----------
    command : sequence of str
        The program and its arguments, in which `{{name}}` stands for a variable. No shell reads them.
    templates : sequence or mapping of paths, optional
        Files to fill in. A mapping gives each one's name in the folder.
    stdin : path, optional
        A template for the standard input.
    files, links : sequence of paths, optional
        Files and folders to copy in, and to link.
    environment : mapping, optional
        Environment variables to set.
    results : str, optional
        The file that holds the responses: by default "results.json".
    responses : sequence or mapping, optional
        Their names, or for each its `file` and its `key`, `column` or `pattern`.
    gradient : bool or sequence of str
        True if the command also writes gradients, or a second command that does.
    derivatives : str or mapping, optional
        The file that holds the gradients, or where each response's stands.
    protocol : {"dakota"}, optional
        Runs the program as a Dakota analysis driver.
    aprepro : bool
        Short for `parameters_format="aprepro"`.
    parameters_format : {"standard", "aprepro", "json"}, optional
        The format of Dakota's parameters file.
    results_format : {"standard", "json"}, optional
        The format of Dakota's results file.
    keep : {"all", "best", "failed", "none"}
        Which folders stay. "best" keeps the failed ones too.

    Examples
    --------
    >>> from globalopt import Problem, check
    >>> echo = Command(["echo", "drag = {{x}}"], responses={"drag": {"pattern": "drag ="}})
    >>> check(Problem(echo, {"x": (0, 1)}, minimize="drag")).responses
    {'drag': 0.5}
    """

    supervised = True

    def __init__(
        self,
        command: Sequence[Text],
        *,
        templates: Sequence[Text] | Mapping[str, Text] = (),
        stdin: Text | None = None,
        files: Sequence[Text] = (),
        links: Sequence[Text] = (),
        environment: Mapping[str, str] | None = None,
        results: str | None = None,
        responses: Sequence[str] | Mapping[str, Any] | None = None,
        gradient: Sequence[Text] | bool = False,
        derivatives: str | Mapping[str, Any] | None = None,
        protocol: str | None = None,
        aprepro: bool = False,
        parameters_format: str | None = None,
        results_format: str | None = None,
        keep: str = "all",
    ) -> None:
        given = {key: value for key, value in locals().items() if key != "self" and value is not None}
        from ...tables.section import Section

        section = Section(Path.cwd() / "Command", "simulation", given)
        try:
            self._configure(section)
        except InputError as error:
            raise InputError(f"Command: {str(error).removeprefix(str(section.error('')))}") from None

    @classmethod
    def _from_section(cls, section: "Section") -> "Command":
        command = cls.__new__(cls)
        command._configure(section)
        return command

    def _configure(self, section: "Section") -> None:
        from .planner import Planner  # workers have no need of pydantic

        planner = Planner(section)
        self._plan, self._identity = planner.plan, planner.identity()
        self._outside = planner.external_inputs()
        self._formulation: Formulation | None = None
        self._dakota: dakota.Dakota | None = None
        self.has_gradients, self._keeps_front = bool(self._plan.gradient), self._plan.keep == "best"
        self.responses = list(self._plan.responses) or None

    def identity(self) -> Mapping[str, Any]:
        return self._identity

    def _external_inputs(self) -> Sequence[object]:
        return self._outside

    def bound_to(self, formulation: Formulation) -> "Command":
        plan, bound = self._plan, copy.copy(self)
        bound._formulation = formulation
        if plan.protocol:
            bound._dakota = dakota.Dakota.of(
                formulation, self.responses, plan.parameters_format, plan.results_format
            )
        values = self._values({each.name: each.decode(0.5) for each in formulation.variables}, 1)
        adjoint = () if isinstance(plan.gradient, bool) else plan.gradient
        for template in (*plan.command, *adjoint, *plan.templates.values(), *plan.environment.values()):
            template.fill(values)
        if not isinstance(plan.derivatives, str):
            for name in bound._needed:
                if name not in plan.derivatives:
                    raise InputError(f'[simulation] derivatives lacks "{name}", which the study uses.')
        return bound

    def evaluate(self, design: Design) -> Solution:
        job = self._job(design)
        place = self._folder(job)
        with _explained(place, LOGS):
            if self._plan.protocol:
                values, slopes = self._call_driver(place, job, dakota.VALUE)
                return Solution(values, slopes if self.has_gradients else None)
            folder.prepare(place, self._plan, design, self._values(design, job.number))
            if failure := self._run(self._plan.command, place, job, LOGS):
                raise SimulationError(failure)
            responses = self._responses(place)
            folder.mark_solved(place, design)
        if self._plan.gradient is True:
            # A fault shows when the gradient is asked for, and leaves the values standing.
            with contextlib.suppress(SimulationError):
                return Solution(responses, self._gradients(place, design, list(responses)))
        return Solution(responses, state=str(place))

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        job = self._job(design)
        if self._plan.protocol:
            place = self._folder(job, "-gradient")
            request = self._dakota.gradient_request(self._folder(job)) if self._dakota else dakota.GRADIENT
            with _explained(place, LOGS):
                return self._call_driver(place, job, request)[1] or {}
        # The folder outlives the state, which a resume loses.
        place, adjoint = self._folder(job), self._plan.gradient
        if not folder.is_solved(place, design):
            self.evaluate(design)
        with _explained(place, LOGS if adjoint is True else GRADIENT_LOGS):
            if not isinstance(adjoint, bool):
                for name in self._plan.gradient_files - self._plan.response_files:
                    (place / name).unlink(missing_ok=True)
                if failure := self._run(adjoint, place, job, GRADIENT_LOGS):
                    raise SimulationError(failure)
            return self._gradients(place, design, responses)

    def tidy(
        self,
        workspace: Path,
        finished: Sequence[Evaluation],
        best: Evaluation | None,
        in_use: Collection[int],
    ) -> None:
        with contextlib.suppress(OSError):
            for place in folder.unwanted(workspace, self._plan.keep, finished, best, in_use):
                folder.remove(place)

    def _unused_variables(self, workspace: Path, ran: bool) -> list[str]:
        """Those that cannot have reached the program, once it was tried as the first evaluation."""
        names = [each.name for each in self._formulation.variables] if self._formulation else []
        return unused_variables(self._plan, names, folder.folder_for(workspace, 1), ran)

    @property
    def _needed(self) -> list[str]:
        names = self._formulation.responses if self._formulation else ()
        return list(dict.fromkeys(name if name in self._plan.responses else whole(name) for name in names))

    def _job(self, design: Design) -> Job:
        """The study's, unless this is a call by hand or from within another simulation."""
        job = current_job.get()
        if job and job.workspace and job.design == design and self._formulation:
            return replace(job, variables=dict(design))
        return Job(1, dict(design), (), workspace=self._scratch / str(os.getpid()))

    @cached_property
    def _scratch(self) -> Path:
        scratch = scratch_folder()
        weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        return scratch

    def _folder(self, job: Job, suffix: str = "") -> Path:
        assert job.workspace is not None
        return folder.folder_for(
            job.workspace, job.number, f".{job.condition}" * bool(job.condition) + suffix
        )

    def _values(self, design: Design, number: int) -> dict[str, Value]:
        return {"evaluation": number, "cores": self.cores or 1, **design}

    def _run(self, command: Sequence[Template], place: Path, job: Job, logs: tuple[str, str]) -> str | None:
        plan, values = self._plan, self._values(job.variables, job.number)
        arguments = [argument.fill(values) for argument in command]
        variables = {"GLOBALOPT_EVALUATION": str(job.number), "GLOBALOPT_CORES": str(self.cores or 1)}
        if plan.protocol:
            arguments += [dakota.PARAMETERS, dakota.RESULTS]
            variables |= dakota.environment(plan.home)
        variables |= {name: template.fill(values) for name, template in plan.environment.items()}
        stdin = STDIN if STDIN in plan.templates and logs is LOGS else None
        return process.run(arguments, place, logs, stdin, variables)

    def _call_driver(self, place: Path, job: Job, request: int) -> tuple[dict[str, float], Gradients | None]:
        if self._dakota is None:
            raise InputError("A Dakota driver runs as part of a Problem, which names its functions.")
        folder.prepare(place, self._plan, job.variables, self._values(job.variables, job.number))
        parameters = self._dakota.parameters(job.variables, job.number, request)
        (place / dakota.PARAMETERS).write_text(parameters, encoding="utf-8")
        failure = self._run(self._plan.command, place, job, LOGS)
        try:
            # As in Dakota, a complete results file counts whatever the exit status.
            return self._dakota.read(place, request)
        except SimulationError as error:
            raise SimulationError(f"{failure} {error}" if failure else str(error)) from None

    def _responses(self, place: Path) -> dict[str, Any]:
        if self._plan.responses:
            return read_responses(place, self._plan.responses, self._needed)
        return read_everything(place, self._plan.results, self._needed)

    def _gradients(self, place: Path, design: Design, responses: Sequence[str]) -> Gradients:
        sources = self._plan.derivatives
        if isinstance(sources, str):
            sources = dict.fromkeys(self._needed or responses, Source(sources))
        if self._formulation:
            variables = [each.name for each in self._formulation.variables if not each.count]
        else:
            variables = [name for name, value in design.items() if isinstance(value, float)]
        return read_gradients(place, sources, variables) if variables else {}


@contextlib.contextmanager
def _explained(place: Path, logs: tuple[str, str]) -> Iterator[None]:
    """The cause stands alone on the first line, by which failures are counted."""
    try:
        yield
    except OSError as error:
        kind = KilledError if error.errno in (errno.ENOSPC, errno.EDQUOT) else SimulationError
        raise kind(f"The evaluation's folder cannot be written: {error.strerror}.\n{error}") from None
    except SimulationError as error:
        raise type(error)(f"{error}\nFolder: {place}\n{process.output_tail(place, logs)}".rstrip()) from None
