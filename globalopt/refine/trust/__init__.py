"""The trust-region refiner, which needs no gradients."""

from ...lazy import import_on_use

import_on_use(globals())  # for released paths; see moved.py
