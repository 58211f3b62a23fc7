"""Commands that were written for a shell, though none reads them."""

import shlex
from collections.abc import Sequence

from ...tables.section import Section
from .plan import LOGS

_OPERATORS = {"|", "|&", "||", "&&", "<", ">", ">>", ">&", "&>", "2>", "2>&1"}


def shell_words(line: str) -> list[str]:
    """As a shell splits it, with each operator as a word."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars="<>|&")
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    try:
        return list(lexer)
    except ValueError:  # an open quote
        return line.split()


def refuse_shell_syntax(section: Section, key: str, words: Sequence[str]) -> None:
    if word := next((word for word in words if word in _OPERATORS), None):
        raise section.error(
            f'{key} holds "{word}", but no shell reads it. Use stdin for the standard input, read the '
            f"output from {LOGS[0]}, or put the line in a script."
        )
