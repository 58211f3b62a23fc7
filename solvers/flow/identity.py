"""Settings as a store keeps them, to tell whether a run is resumed with the same ones."""

from typing import Any

from globalopt.plugin import Settings

# Annotates a key that earlier releases lack. At its default it is left out, so that their stores still match.
ADDED = object()


def stored(settings: Settings) -> dict[str, Any]:
    values = settings.model_dump(mode="json")
    for name, field in type(settings).model_fields.items():
        value = getattr(settings, name)
        if ADDED in field.metadata and value == field.default:
            del values[name]
        elif isinstance(value, tuple) and all(isinstance(each, Settings) for each in value):
            values[name] = [stored(each) for each in value]
    return values
