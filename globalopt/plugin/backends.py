"""For a backend: its interface, the jobs that it carries, what runs them, and the live page."""

from typing import TYPE_CHECKING

from ..lazy import import_on_use

if TYPE_CHECKING:
    from ..report.live.snapshot import Snapshots as Snapshots
    from ..report.live.snapshot import evaluations_of as evaluations_of
    from ..report.pages import live_page as live_page
    from ..results.result import RUNNING as RUNNING
    from ..results.result import Result as Result
    from ..run.backend import Backend as Backend
    from ..simulation.job import Job as Job
    from ..simulation.job import Reply as Reply
    from ..simulation.worker.environment import UNBOUND as UNBOUND
    from ..simulation.worker.environment import in_batch_job as in_batch_job
    from ..simulation.worker.runner import Runner as Runner
    from ..simulation.worker.runner import cores as cores
    from ..simulation.worker.runner import release as release
    from ..simulation.worker.runner import release_all as release_all

import_on_use(globals())
