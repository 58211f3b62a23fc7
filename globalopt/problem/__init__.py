"""What may vary and what is wanted, and the unit box in which methods see it."""

from ..lazy import import_on_use

import_on_use(globals())  # for released paths; see moved.py
