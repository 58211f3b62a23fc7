"""The keys of [cluster] and [submit]."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictInt, StrictStr

from globalopt.plugin import Settings
from globalopt.plugin.commands import seconds

MAX_WORKERS = 100_000
MAX_RESUBMISSIONS = 1000
_MEGABYTES = {"m": 1, "g": 1024, "t": 1024**2}


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it must be one line of plain text")
    return text


def _word(text: str) -> str:
    if not re.fullmatch(r"\w[\w.@,:+/-]*", text, re.A):
        raise ValueError("it may hold only letters, digits and . _ - + , : / @")
    return text


def _megabytes(text: Any) -> int:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([mgt])i?b?", str(text).strip().lower())
    if not (match and float(match[1])):
        raise ValueError('give it with its unit, such as "500MB" or "4GB"')
    return math.ceil(float(match[1]) * _MEGABYTES[match[2]])


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Count = Annotated[StrictInt, Field(ge=1, le=MAX_WORKERS)]
Line = Annotated[StrictStr, AfterValidator(_one_line)]
Word = Annotated[str, BeforeValidator(str), AfterValidator(_word)]
Launcher = Annotated[list[Line], Field(min_length=1)]


class Resources(Settings):
    """What a job asks of the queue."""

    queue: Word | None = None
    account: Word | None = None
    walltime: Annotated[float, BeforeValidator(seconds)] = 4 * 3600.0
    memory: Annotated[int, BeforeValidator(_megabytes)] | None = None  # of each evaluation, in megabytes
    directives: Annotated[list[Line], BeforeValidator(_listed)] = Field(default_factory=list)
    setup: Annotated[list[StrictStr], BeforeValidator(_listed)] = Field(default_factory=list)

    @property
    def clock(self) -> str:
        minutes = math.ceil(self.walltime / 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:00"


class Network(Settings):
    host: Word | None = None
    interface: Word | None = None
    tls: StrictBool = True


class QueueSettings(Resources, Network):
    workers: Count = 1
    min_workers: StrictInt = Field(default=0, ge=0)
    workers_per_job: Count = 1


class NodesSettings(Network):
    workers: Count
    nodes: Count
    launcher: Launcher | None = None


class AddressSettings(Settings):
    address: Line
    tls: StrictBool = True
    ca_file: Line | None = None
    certificate: Line | None = None
    key: Line | None = None


class SubmitSettings(Resources):
    system: (
        Annotated[Literal["slurm", "pbs", "sge", "lsf"], BeforeValidator(lambda name: str(name).lower())]
        | None
    ) = None
    resubmit: StrictInt = Field(default=3, ge=0, le=MAX_RESUBMISSIONS)
    launcher: Launcher | None = None
