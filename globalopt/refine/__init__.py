"""Local refiners."""

from ..lazy import import_on_use

import_on_use(globals())  # for released paths; see moved.py
