"""Global searches and sampling plans, as strategies."""

from ..lazy import import_on_use

import_on_use(globals())  # for released paths; see moved.py
