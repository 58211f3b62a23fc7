"""The job script that `globalopt submit` writes."""

import math
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from globalopt.plugin import Section
from globalopt.plugin.commands import backend_name

from ..settings import QueueSettings, SubmitSettings
from .systems import SYSTEMS, default_mpiexec


@dataclass(frozen=True)
class Layout:
    """The size of a job."""

    tasks: int
    cores: int  # of each task
    slots: int  # evaluations at once in each task
    one_per_node: bool = False
    launcher: Sequence[str] = ()


def submit_settings(submit: Section, cluster: Section) -> SubmitSettings:
    """Where the workers come from the queue, the coordinator's job goes to the same place."""
    settings = submit.parse(SubmitSettings)
    backend = backend_name(cluster)
    defaults: dict[str, object] = {}
    if backend in SYSTEMS:
        if backend not in ("slurm", "pbs"):
            raise cluster.error(
                f"names {backend}, but submit writes jobs for Slurm and PBS only. Use globalopt run on the "
                "login node or in a job of your own; it submits the workers itself."
            )
        own = {key: value for key, value in cluster.values.items() if key != "backend"}
        workers = QueueSettings.model_validate(own)
        defaults = {
            "system": backend,
            "queue": workers.queue,
            "account": workers.account,
            "setup": workers.setup,
        }
    defaults.setdefault(
        "system", "pbs" if SYSTEMS["pbs"].installed and not SYSTEMS["slurm"].installed else "slurm"
    )
    return settings.model_copy(
        update={key: each for key, each in defaults.items() if key not in submit.values}
    )


def layout(cluster: Section, settings: SubmitSettings, cores: int) -> Layout:
    backend, given = backend_name(cluster), cluster.values
    if backend in SYSTEMS or "address" in given:
        return Layout(1, 1, 1)
    if backend == "serial":
        return Layout(1, cores, 1)
    if (workers := given.get("workers")) is None or workers < 1:
        raise cluster.error("needs workers, from 1 up, so that the job can be given its size.")
    if backend == "mpi":
        launcher = [*(settings.launcher or [default_mpiexec()]), "-n", str(workers + 1)]
        return Layout(workers + 1, cores, 1, launcher=launcher)
    slots = math.ceil(workers / given.get("nodes", 1))
    return Layout(given.get("nodes", 1), slots * cores, slots, one_per_node=True)


def job_script(name: str, settings: SubmitSettings, size: Layout, folder: Path, run: Sequence[str]) -> str:
    """`run` is the arguments of `globalopt run`. `setup` is the one setting that is read by the shell."""
    slurm = settings.system == "slurm"
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", f"globalopt-{name}")[:60]
    prefix, directives = (
        ("#SBATCH", _slurm(name, settings, size)) if slurm else ("#PBS", _pbs(name, settings, size))
    )
    own = [each.removeprefix(prefix).strip() for each in settings.directives]
    supervisor = [sys.executable, "-m", "globalopt.cluster.supervisor", str(folder)]
    coordinator = [*size.launcher, sys.executable, "-m", "globalopt", "run", *run]
    lines = [
        "#!/bin/bash",
        *(f"{prefix} {directive}" for directive in (*directives, *own)),
        "",
        f"cd {shlex.quote(str(Path.cwd()))} || exit",
        *[f"export SRUN_CPUS_PER_TASK={size.cores}"] * slurm,
        *settings.setup,
        "",
        f"exec {shlex.join(supervisor)} \\",
        f'    {shlex.join(coordinator)} --walltime "$(({settings.walltime:.0f} - SECONDS))s"',
    ]
    return "\n".join(lines) + "\n"


def _slurm(name: str, settings: SubmitSettings, size: Layout) -> list[str]:
    options = {
        "job-name": name,
        "partition": settings.queue,
        "account": settings.account,
        "time": settings.clock,
        "nodes": size.tasks if size.one_per_node else None,
        "ntasks": size.tasks,
        "cpus-per-task": size.cores,
        "mem-per-cpu": settings.memory and f"{math.ceil(settings.memory * size.slots / size.cores)}M",
    }
    return [f"--{key}={value}" for key, value in options.items() if value is not None]


def _pbs(name: str, settings: SubmitSettings, size: Layout) -> list[str]:
    memory = f":mem={settings.memory * size.slots}mb" if settings.memory else ""
    options = {"-N": name, "-q": settings.queue, "-A": settings.account, "-j": "oe", "-S": "/bin/bash"}
    directives = [f"{key} {value}" for key, value in options.items() if value is not None]
    directives += ["-V", f"-l walltime={settings.clock}"]
    # Torque writes a size as nodes=, which the user then gives.
    if not any("select=" in each or "nodes=" in each for each in settings.directives):
        directives.append(f"-l select={size.tasks}:ncpus={size.cores}:mpiprocs=1{memory}")
    return directives
