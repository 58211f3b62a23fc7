"""Kriging: the default surrogate, and the Gaussian process beneath it."""

from typing import TYPE_CHECKING

from ...lazy import import_on_use

if TYPE_CHECKING:
    from .model import Kriging as Kriging

import_on_use(globals())
