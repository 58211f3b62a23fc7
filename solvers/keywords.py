"""A solver's settings as keywords in Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from globalopt.plugin import InputError, Model, Section


def parse_keywords(model: type[Model], keywords: Mapping[str, Any], caller: str) -> Model:
    """Settings given in Python, with the same messages as a study file gets."""
    try:
        return Section(Path(caller), "simulation", keywords).parse(model)
    except InputError as error:
        raise InputError(str(error).replace(" [simulation]", "", 1)) from None
