"""Cheap models of a simulation's responses. Each model's package is imported only when it is made."""

from ..lazy import import_on_use
from .base import Surrogate
from .catalogue import make_surrogate
from .validation import CrossValidation, cross_validate

__all__ = ["CrossValidation", "Surrogate", "cross_validate", "make_surrogate"]

import_on_use(globals())  # for released paths; see moved.py
