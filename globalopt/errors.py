"""The errors that users meet, and help in wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave is wrong. The message names the file, the place and the cause."""


class NoRoomError(InputError):
    """No design within the bounds keeps the linear or the known constraints. `table` says which."""

    def __init__(self, message: str, table: str = "linear_constraints") -> None:
        super().__init__(message)
        self.table = table


class SimulationError(RuntimeError):
    """Raised by a simulation to fail one evaluation with a plain reason and no traceback."""


class KilledError(SimulationError):
    """Something outside ended the simulation, so it is run again before its design is blamed."""


class ChangedProblemError(InputError):
    """A store was made for another problem."""


class StudyError(RuntimeError):
    """The study cannot go on. Every finished evaluation is in the store."""


def response_suggestion(name: str, known: Iterable[str], lead: str) -> str:
    """As `suggestion`, for a name that may be a list or arithmetic written as one text."""
    hint = suggestion(name, known, lead)
    if "," in name:
        return f'{hint} Give each name its own quotes, as in minimize = ["cd", "mass"].'
    if any(sign in name for sign in "+-*/^"):
        return f"{hint} For arithmetic on responses, give the expression a name in [derived]."
    return hint


def suggestion(name: str, known: Iterable[str], lead: str = "Choose from") -> str:
    """The tail of a message about an unknown name: the nearest known one, then the list."""
    names = list(known)
    lowered = {known_name.lower(): known_name for known_name in names}
    near = get_close_matches(name.lower(), lowered, n=1)
    guess = f'Did you mean "{lowered[near[0]]}"? ' if near else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return f"{guess}{lead}: {listed or 'nothing'}."
