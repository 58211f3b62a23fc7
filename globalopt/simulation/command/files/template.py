"""Text with {{name}} or {{name:format}} in place of each value."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from globalopt.errors import InputError, suggestion
from globalopt.problem.variable import Value

_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}:\n]+?)[ \t]*(?::([^{}\n]*?)[ \t]*)?\}\}")
# Other text between double braces, such as {{1, 2}}, is the solver's own.
_NAME = re.compile(r"[^\W\d][\w.\[\]-]*")
_WIDTH = re.compile(r"\d{4,}")


@dataclass(frozen=True)
class Template:
    text: str
    origin: str  # its file or setting, for messages

    @property
    def names(self) -> set[str]:
        return {match[1] for match in _PLACEHOLDER.finditer(self.text)}

    def fill(self, values: Mapping[str, Value]) -> str:
        return _PLACEHOLDER.sub(lambda match: self._value(match, values), self.text)

    def _value(self, match: re.Match[str], values: Mapping[str, Value]) -> str:
        name, form = match[1], match[2] or ""
        if name not in values:
            if _NAME.fullmatch(name):
                raise self._error(match, f"is no variable. {suggestion(name, values)}")
            return match[0]
        try:
            if not _WIDTH.search(form):
                return format(values[name], form)
        except ValueError:
            pass
        raise self._error(match, f"has a format that does not suit {values[name]!r}. Try 12.6f, .8e, d or s.")

    def _error(self, match: re.Match[str], cause: str) -> InputError:
        line = self.text.count("\n", 0, match.start()) + 1
        place = f"{self.origin}, line {line}" if "\n" in self.text else self.origin
        return InputError(f"[simulation] {place}: {match[0]} {cause}")
