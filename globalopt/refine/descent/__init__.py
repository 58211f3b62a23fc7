"""What the gradient methods share: the iteration, derivatives, line search and restoration."""

from ...lazy import import_on_use

import_on_use(globals())  # for released paths; see moved.py
