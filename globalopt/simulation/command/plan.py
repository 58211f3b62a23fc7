"""What an evaluation of a command does, with every setting checked and every path resolved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .files.sources import Source
from .files.template import Template

LOGS = ("stdout.log", "stderr.log")
GRADIENT_LOGS = ("gradient-stdout.log", "gradient-stderr.log")
STDIN, VARIABLES = "stdin.txt", "variables.json"


@dataclass(frozen=True)
class CommandPlan:
    command: Sequence[Template]
    gradient: Sequence[Template] | bool  # a second command, or whether the first gives gradients
    # These three go by the name in the evaluation's folder.
    templates: Mapping[str, Template]
    copies: Mapping[str, Path]
    links: Mapping[str, Path]
    executable: frozenset[str]  # templates that are scripts
    environment: Mapping[str, Template]
    results: str
    responses: Mapping[str, Source]  # empty for all that `results` names
    derivatives: Mapping[str, Source] | str
    protocol: str | None
    parameters_format: str
    results_format: str
    keep: str
    home: Path

    @property
    def response_files(self) -> set[str]:
        return {source.file for source in self.responses.values()} or {self.results}

    @property
    def gradient_files(self) -> set[str]:
        if isinstance(self.derivatives, str):
            return {self.derivatives} if self.gradient else set()
        return {source.file for source in self.derivatives.values()}
