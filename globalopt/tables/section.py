"""One table of a study file, which knows how to check itself and where its paths lead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError, suggestion


class Settings(BaseModel):
    """Base of every table's schema: an unknown key or a NaN is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Section:
    file: Path
    name: str
    values: Mapping[str, Any]
    overridden: frozenset[str] = frozenset()  # keys given on the command line
    inherited: frozenset[str] = (
        frozenset()
    )  # keys from another kind of simulation, kept where this one has them
    other_keys: tuple[str, ...] = ()  # that the table also takes, and that another reader has taken out

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file}: [{self.name}] {cause}")

    def path(self, key: str, text: str | None = None) -> Path:
        """Where the path under `key` leads, or `text` if it is only a part of that value.

        It is relative to the study file, but to the working folder when it came from `--set`.
        """
        path = Path(self.values[key] if text is None else text).expanduser()
        return path if key in self.overridden else self.file.parent / path

    def parse(self, model: type[Model]) -> Model:
        """The table as `model`, or an error that names the file, the key and the cause."""
        foreign = self.inherited - model.model_fields.keys()
        try:
            return model.model_validate(
                {key: each for key, each in self.values.items() if key not in foreign}
            )
        except ValidationError as error:
            # A misspelt key also shows as a missing one; the misspelling is the cause.
            fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = _dotted(self.values, fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ").rstrip(".")
        if fault["type"] == "extra_forbidden":
            *outer, name = fault["loc"]
            keys = dict.fromkeys([*_keys(model, outer), *(() if outer else self.other_keys)])
            known = suggestion(str(name), keys, "Its keys are")
            raise self.error(f'has no key "{key}". {known}')
        if fault["type"] == "missing":
            raise self.error(f'needs the key "{".".join(map(str, fault["loc"]))}".')
        raise self.error(f"{key} = {repr(fault['input'])[:80]}: {cause}." if key else f"{cause}.")


def _dotted(values: Any, location: Sequence[str | int]) -> str:
    """The keys of a pydantic location, without the type names that it adds inside a union."""
    keys = []
    for step in location:
        in_table = isinstance(values, Mapping) and step in values
        if in_table or (isinstance(values, list) and isinstance(step, int) and step < len(values)):
            keys.append(str(step))
            values = values[step]
    return ".".join(keys)


def _keys(model: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    for step in location:
        if isinstance(step, str) and step in model.model_fields:
            model = _model_in(model.model_fields[step].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
