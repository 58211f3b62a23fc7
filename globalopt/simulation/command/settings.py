"""The keys of a command, in a study file or from Python."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveInt, StrictBool, StrictStr

from ...tables.section import Settings


def _as_text(value: Any) -> Any:
    return (
        str(value) if isinstance(value, os.PathLike | int | float) and not isinstance(value, bool) else value
    )


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | os.PathLike) else value


def _lowered(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _as_table(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_lowered(key): each for key, each in value.items()}
    return {"column": value}


def _by_name(value: Any) -> Any:
    names = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
    return {name: {} for name in value} if names else value


Text = Annotated[StrictStr, BeforeValidator(_as_text), Field(pattern=r"^[^\x00]*$")]
Texts = Annotated[list[Text], BeforeValidator(_as_list)]


class SourceSettings(Settings):
    file: Text | None = None
    key: StrictStr | None = None
    column: StrictStr | PositiveInt | None = None
    pattern: StrictStr | None = None


Sources = Annotated[
    dict[str, Annotated[SourceSettings, BeforeValidator(_as_table)]], BeforeValidator(_by_name)
]


class CommandSettings(Settings):
    command: list[Text] = Field(min_length=1)
    gradient: StrictBool | Annotated[list[Text], Field(min_length=1)] = False
    templates: Texts | dict[Text, Text] = Field(default_factory=list)
    stdin: Text | None = None
    files: Texts = Field(default_factory=list)
    links: Texts = Field(default_factory=list)
    environment: dict[Annotated[str, Field(pattern=r"^\w+$")], Text] = Field(default_factory=dict)
    results: Text | None = None
    responses: Sources = Field(default_factory=dict)
    derivatives: Sources | Text | None = None
    protocol: Annotated[Literal["dakota"] | None, BeforeValidator(_lowered)] = None
    aprepro: StrictBool = False
    parameters_format: Annotated[Literal["standard", "aprepro", "json"] | None, BeforeValidator(_lowered)] = (
        None
    )
    results_format: Annotated[Literal["standard", "json"] | None, BeforeValidator(_lowered)] = None
    keep: Annotated[Literal["all", "best", "failed", "none"], BeforeValidator(_lowered)] = "all"
