"""Names of columns and keys, which may differ in letter case, spacing or a unit after them."""

import re
from collections.abc import Collection, Iterable

from .numbers import plain

# "aoa (deg)", "aoa [deg]", "aoa, deg", "aoa / deg" or "aoa in deg". In r[0] the bracket holds an index.
_UNIT = re.compile(r"(?:\s*\(.*\)|(?:\s+\[|\[(?!\d+\]))[^\[\]]*\]|(?:,|\s/|\sin)\s+\S+)\s*$")


def folded(name: str) -> str:
    """Without its case, its spacing, or the apostrophe that keeps it text in a spreadsheet."""
    return "_".join(plain(name).strip().removeprefix("'").casefold().split())


def without_unit(name: str) -> str:
    return folded(_UNIT.sub("", plain(name[:200])))


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self._places: dict[tuple[int, str], list[int]] = {}
        for place, name in enumerate(names):
            for key in enumerate((name, folded(name), without_unit(name))):
                self._places.setdefault(key, []).append(place)

    def places(self, name: str) -> list[int]:
        """Of this very name, or else of the names that are most like it."""
        keys = enumerate((name, folded(name), folded(name)))
        return next((self._places[key] for key in keys if key in self._places), [])


def match_name(name: str, known: Collection[str]) -> str | None:
    """The same name, or else the only one that is like it."""
    if name in known:
        return name
    places = Names(known).places(name)
    return list(known)[places[0]] if len(places) == 1 else None
