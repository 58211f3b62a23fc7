"""Splits a design's job into one for each condition, and joins their results into the design's own."""

import contextlib
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Protocol

from ..errors import InputError
from ..problem.derived import AmbiguousNameError, Names, Partials, UnknownNameError, Values
from ..problem.expression import DomainError
from ..problem.formulation import Formulation, members
from ..problem.variable import Design
from ..results.evaluation import Derivatives, Responses
from .job import Job, Reply


class Solved(Protocol):
    """The result at one condition: a `Reply` or an `Evaluation`."""

    @property
    def responses(self) -> Responses | None: ...
    @property
    def gradients(self) -> Derivatives | None: ...


class Composition:
    """`declared` are the simulation's responses, where known. With `as_inputs`, conditions join the design."""

    def __init__(self, formulation: Formulation, declared: Collection[str], as_inputs: bool) -> None:
        self.cases = {case.name: case for case in formulation.cases}
        self.splits = "" not in self.cases
        self.plain = not (self.splits or formulation.derived)  # the responses are the simulation's own
        self._names = Names(formulation.variables, formulation.cases, formulation.derived, declared)
        used = {each.response: "constraints" for each in formulation.constraints}
        used |= {each.response: "objective" for each in formulation.objectives}
        if not self.plain:
            self._names.check(used)
        self._places, self.as_inputs = self._names.places(used), as_inputs
        self._sources: dict[tuple[str, ...], dict[str, tuple[str, ...]]] = {}

    def sources(self, needed: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """By case, the simulation's own responses that these names rest on."""
        if self.plain:
            return {"": tuple(needed)}
        if (names := tuple(needed)) not in self._sources:
            found: dict[str, dict[str, None]] = {name: {} for name in self.cases}
            for case, response in self._names.sources(names):
                found[case][response] = None
            self._sources[names] = {case: tuple(responses) for case, responses in found.items()}
        return self._sources[names]

    def sent(self, job: Job) -> Job:
        """Without conditions, the one job that a worker gets for this one."""
        if self.plain or self.splits:
            return job
        return replace(job, needed=self.sources(job.needed)[""])

    def received(self, job: Job, reply: Reply, known: Responses, first_design: bool) -> Reply:
        """The reply to `job`, from that to the job `sent`. A gradient's needs the responses that are `known`."""
        if self.plain or self.splits:
            return reply
        solved = replace(reply, responses=known) if job.phase == "gradient" else reply
        return self.join(job, {"": solved}, reply, "", first_design)

    def split(self, job: Job) -> Iterator[Job]:
        """A gradient's job leaves out the conditions that nothing rests on. Its `state` is by condition."""
        for case, needed in self.sources(job.needed).items():
            if needed or job.phase != "gradient":
                inputs = self.cases[case].inputs if self.as_inputs else {}
                state = (job.state or {}).get(case)
                yield replace(job, needed=needed, state=state, condition=case, inputs=inputs)

    def join(
        self, job: Job, solved: Mapping[str, Solved], last: Reply, condition: str, first_design: bool
    ) -> Reply:
        """The design's reply, from the results by condition. `last` is that of the `condition` that failed, if any.

        At the `first_design`, an unknown name is a mistake even in a derived response that nothing uses.
        """
        reply = replace(last, responses=None, gradients=None, returned=())
        if self.splits and last.error:
            reply.error = f'At the condition "{condition}": {last.error}'
        responses = {case: each.responses or {} for case, each in solved.items()}
        values = Values(self._names, job.variables, responses)
        if job.phase != "gradient":
            reply.responses = self._recorded(values, responses)
            if last.returned and (missing := self._missing(last.returned, condition)):
                reply.error, reply.mistake = missing, True
            elif not last.error and (fault := self._evaluate(values, job, reply, first_design)):
                reply.error, reply.mistake = str(fault), isinstance(fault, InputError)
        used = [case for case, needed in self.sources(job.needed).items() if needed] or list(solved)
        if not reply.error and all(solved[case].gradients is not None for case in used):
            reply.gradients = self._gradients(values, solved)
        return reply

    def _missing(self, returned: Collection[str], condition: str) -> str | None:
        """Says where the response that did not come back is named."""
        for name, place in self._places.items():
            for response in self.sources([name])[condition]:
                if not members(response, returned):
                    return f"{place} {self._names.unknown(response, condition, returned)}"
        return None

    def _recorded(self, values: Values, responses: Mapping[str, Responses]) -> Responses:
        """The simulation's own responses, under each operating point, as moments if there are uncertain inputs."""
        recorded: Responses = {}
        for case, returned in responses.items():
            point, node, *_ = self.cases[case]
            for name in returned if not node else ():
                full = f"{point}.{name}" if point else name
                if node is None:
                    recorded[full] = returned[name]
                else:
                    self._try(values, recorded, f"mean({full})", f"std({full})")
        return recorded

    def _evaluate(self, values: Values, job: Job, reply: Reply, first_design: bool) -> Exception | None:
        """Records the derived and the used names. Returns what fails the design."""
        reply.responses = recorded = reply.responses or {}
        for name, place in self._places.items():
            try:
                recorded |= {member: values.of(member)[0] for member in values.members(name)}
            except DomainError as error:
                if name in job.needed:
                    return DomainError(f"{place}: {error}")
            except (AmbiguousNameError, UnknownNameError) as error:
                unknown = isinstance(error, UnknownNameError) and first_design and not job.fidelity
                if name in job.needed or (unknown and not reply.not_finite):
                    return InputError(f"{place} {error}")
                self._try(values, recorded, *(f"{point}.{name}" for point in self._names.points))
        return None

    def _try(self, values: Values, recorded: Responses, *names: str) -> None:
        for name in names:
            with contextlib.suppress(InputError, DomainError):
                recorded[name] = values.of(name)[0]

    def _gradients(self, values: Values, solved: Mapping[str, Solved]) -> Derivatives:
        """By the chain rule. A name is left out if a response that it rests on has no gradient."""
        gradients: Derivatives = {}
        for name in self._places:
            with contextlib.suppress(InputError, DomainError, KeyError):
                for member in values.members(name):
                    row = _chained(values.of(member)[1], solved)
                    if all(map(math.isfinite, row.values())):
                        gradients[member] = row
        return gradients if self.splits else {**(solved[""].gradients or {}), **gradients}

    def recorded_sources(self, name: str) -> list[str]:
        """The recorded responses from which a name can be worked out again. Moments are taken as they are."""
        if self.plain or self._names.weights:
            return [name]
        return [
            f"{case}.{each}" if case else each
            for case, names in self.sources([name]).items()
            for each in names
        ]

    def completed(self, design: Design, responses: Responses, parts: Mapping[str, Responses]) -> Responses:
        """Responses from elsewhere, with the derived ones worked out again where their sources are known.

        `parts` are the responses by condition, if those are known. Moments need them.
        """
        completed = dict(responses)
        if self.plain or (self._names.weights and not parts):
            return completed
        values = Values(self._names, design, parts or self.parts_of(responses))
        for name in self._places:
            try:
                completed |= {member: values.of(member)[0] for member in values.members(name)}
            except DomainError:
                completed.pop(name, None)  # it may be another formula's
            except (InputError, KeyError):
                pass
        return completed

    def can_complete(self, name: str, responses: Responses, parts: Mapping[str, Responses]) -> bool:
        """Whether `completed` finds all that a name rests on."""
        if parts:
            return all(
                members(each, parts[case]) for case, names in self.sources([name]).items() for each in names
            )
        return all(members(each, responses) for each in self.recorded_sources(name))

    def parts_of(self, responses: Responses) -> dict[str, Responses]:
        """The responses by condition, as far as a design's own show them."""
        return {
            name: {
                key.removeprefix(prefix): value for key, value in responses.items() if key.startswith(prefix)
            }
            for name in self.cases
            for prefix in [f"{name}." if name else ""]
        }


def _chained(partials: Partials, solved: Mapping[str, Solved]) -> dict[str, float]:
    row: dict[str, float] = {}
    for (case, name), partial in partials.items():
        slopes = {name: 1.0} if case is None else (solved[case].gradients or {})[name]
        for variable, slope in slopes.items():
            row[variable] = row.get(variable, 0.0) + partial * slope
    return row
