"""Our methods as a driver of OpenMDAO. It needs the extra `globalopt[openmdao]`."""

from .driver import Driver

__all__ = ["Driver"]
