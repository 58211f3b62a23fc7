"""The command line."""

from ..lazy import import_on_use
from .app import main

__all__ = ["main"]

import_on_use(globals())  # for released paths; see moved.py
