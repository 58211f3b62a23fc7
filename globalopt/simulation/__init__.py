"""What is optimized: a design in, named responses out."""

from ..lazy import import_on_use

import_on_use(globals())  # for released paths; see moved.py
