"""Backends for Dask and MPI, and batch systems.

`dask/` and `mpi` carry jobs to workers, and `batch/` talks to the batch systems. Beside `settings`, the other
modules are what entry points and saved job scripts name, so they keep their paths.
"""

from globalopt.plugin import import_on_use

import_on_use(globals())  # for released paths; see moved.py
