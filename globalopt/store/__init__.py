"""The SQLite file that holds every evaluation of a study."""

from ..lazy import import_on_use

import_on_use(globals())  # for released paths; see moved.py
