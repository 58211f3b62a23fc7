"""Reads a study file into its tables, with the command line's changes."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from ..tables.section import Section
from ..tables.text import read_text

# In these the keys are the user's own names, so their case counts.
NAMED_TABLES = (
    "variables",
    "constraints",
    "linear_constraints",
    "known_constraints",
    "uncertain",
    "fidelities",
)
_OWN_TABLES = ("conditions", "derived")  # and in these the keys within them too
TABLES = ("simulation", *NAMED_TABLES, *_OWN_TABLES, "objective", "search", "cluster", "submit", "sweep")


def read_sections(file: Path, overrides: Iterable[str] = ()) -> dict[str, Section]:
    """Every table, empty where the file has none. An override reads `section.key=value`."""
    tables = _tables(file)
    overridden: dict[str, set[str]] = {name: set() for name in TABLES}
    for override in overrides:
        name, key = _apply(tables, override, bool(overridden["objective"]))
        overridden[name].add(key)
    return {name: Section(file, name, tables[name], frozenset(overridden[name])) for name in TABLES}


def _tables(file: Path) -> dict[str, dict[str, Any]]:
    text = read_text(file, "study file")
    try:
        document = _parse(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file}: not valid TOML: {error}.{_quote_line(text, str(error))}") from None
    tables: dict[str, dict[str, Any]] = {name: {} for name in TABLES}
    for name, table in _lowered(file, document).items():
        if name in TABLES and isinstance(table, list) and table and isinstance(table[0], dict):
            named = f", and a name for each, as [{name}.NAME]" * (name in (*NAMED_TABLES, "conditions"))
            raise InputError(f"{file}: [[{name}]] is a list of tables. Use single brackets{named}.")
        if not isinstance(table, dict):
            raise InputError(
                f'{file}: "{name}" stands outside any table. Put it under one of: {", ".join(TABLES)}.'
            )
        if name not in TABLES:
            raise InputError(f"{file}: [{name}] is unknown. {suggestion(name, TABLES, 'The tables are')}")
        if name == "constraints":
            table = _with_dotted_names(file, table)
        if name in ("sweep", *_OWN_TABLES):  # a sweep's keys may hold the names of variables
            tables[name] = table
        elif name in NAMED_TABLES:
            tables[name] = {
                key: _lowered(file, each) if isinstance(each, dict) else each for key, each in table.items()
            }
        else:
            tables[name] = _lowered(file, table)
    return tables


def _with_dotted_names(file: Path, constraints: Mapping[str, Any]) -> dict[str, Any]:
    """Without quotes, TOML reads `climb.cl = { min = 0.8 }` as a table `cl` within a table `climb`."""
    joined: dict[str, Any] = {}
    waiting = list(constraints.items())[::-1]
    while waiting:
        name, entry = waiting.pop()
        if isinstance(entry, dict) and entry and all(isinstance(each, dict) for each in entry.values()):
            waiting += [(f"{name}.{key}", each) for key, each in entry.items()][::-1]
        elif name in joined:
            raise InputError(f'{file}: [constraints] "{name}" is given twice, with and without quotes.')
        else:
            joined[name] = entry
    return joined


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a page or a mail has no-break spaces, which nobody can see.
        return tomllib.loads(text.replace("\u00a0", " "))


def _lowered(file: Path, table: Mapping[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f'{file}: "{key}" is given twice, in different letter case.')
        lowered[key.lower()] = value
    return lowered


def _quote_line(text: str, message: str) -> str:
    if not (place := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    hints = {
        "[\u201c\u201d\u2018\u2019]": "Use plain quotes.",
        r"^[\w.]+[(\[][^=]*=": 'Put a name with brackets in quotes, as "std(cd)".',
        r'"[^"]*\\': "Write a path with / or in single quotes.",
        r"(?<![\d\w])\.\d|\d\.(?!\d)": "Write a number with digits on both sides of its point.",
        r"=\s*-?\d+,\d": "Write a number with a decimal point.",
        r"^[^=\[]*$": "Start a title or a note with #.",
    }
    hint = next((f" {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return f" The line reads: {line[:100]!r}.{hint}"


def canonical_keys(table: str, keys: Sequence[str]) -> list[str]:
    """A path within a table, with the key that is not the user's own name in lower case."""
    if table == "constraints" and len(keys) > 2:  # a response's name may hold dots, as climb.cl does
        keys = [".".join(keys[:-1]), keys[-1]]
    fixed = len(keys) if table in _OWN_TABLES else 1 if table in NAMED_TABLES else 0
    return [key.lower() if place == fixed else key for place, key in enumerate(keys)]


def _apply(tables: dict[str, dict[str, Any]], override: str, objective_set: bool) -> tuple[str, str]:
    path, equals, text = override.partition("=")
    name, *keys = [part.strip() for part in path.split(".")]
    name = name.lower()
    if not (equals and keys and all(keys)):
        raise InputError(f'--set {override}: expected section.key=value, such as "search.budget=100".')
    if name not in TABLES:
        raise InputError(
            f"--set {override}: [{name}] is unknown. {suggestion(name, TABLES, 'The tables are')}"
        )
    value = _value(text.strip())
    if name == "constraints":
        keys = [key.strip("\"'") for key in keys]
        keys = [".".join(keys)] if isinstance(value, dict) else keys
    keys = canonical_keys(name, keys)
    table = tables[name]
    if name == "objective" and len(table) == 1 and not objective_set:
        table.clear()  # the file's only goal is replaced; of two, the other stays
    for key in keys[:-1]:
        inner = table.setdefault(key, {})
        if name in NAMED_TABLES and isinstance(inner, list) and len(inner) == 2:
            inner = table[key] = {"min": inner[0], "max": inner[1]}
        if not isinstance(inner, dict):
            raise InputError(f'--set {override}: "{key}" is a value, not a table with keys.')
        table = inner
    table[keys[-1]] = value
    return name, keys[0]


def _value(text: str) -> Any:
    """As TOML reads it; the shell has usually taken the quotes off plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
