"""Study files: TOML in, a problem and its run settings out."""

from ..lazy import import_on_use

import_on_use(globals())  # for released paths; see moved.py
