"""What every method is, and what searches and refiners share."""

from typing import TYPE_CHECKING

from ..lazy import import_on_use

if TYPE_CHECKING:
    from .base import Outcome as Outcome
    from .base import Request as Request
    from .base import Strategy as Strategy
    from .base import Task as Task

import_on_use(globals())
