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

from ..launchers import default_mpiexec, launcher_variables
from ..settings import QueueSettings, SubmitSettings
from .systems import SYSTEMS, installed_system

# Tells the supervisor how many of the job's slots go to each rank.
RANK_CORES = "GLOBALOPT_RANK_CORES"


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
        own = {key: value for key, value in cluster.values.items() if key != "backend"}
        workers = QueueSettings.model_validate(own)
        defaults = {
            "system": backend,
            "queue": workers.queue,
            "account": workers.account,
            "setup": workers.setup,
        }
    defaults.setdefault("system", installed_system().name)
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
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", f"globalopt-{name}")[:60]
    prefix, write_directives = _FORMS[str(settings.system)]
    directives = write_directives(name, settings, size)
    variables = launcher_variables(size.launcher, size.cores)
    if size.launcher and settings.system in ("sge", "lsf"):
        variables[RANK_CORES] = str(size.cores)
    own = [each.removeprefix(prefix).strip() for each in settings.directives]
    supervisor = [sys.executable, "-m", "globalopt.cluster.supervisor", str(folder)]
    coordinator = [*size.launcher, sys.executable, "-m", "globalopt", "run", *run]
    lines = [
        "#!/bin/bash",
        *(f"{prefix} {directive}" for directive in (*directives, *own)),
        "",
        f"cd {shlex.quote(str(Path.cwd()))} || exit",
        *(f"export {key}={value}" for key, value in variables.items()),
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


def _sge(name: str, settings: SubmitSettings, size: Layout) -> list[str]:
    """Each site names its own parallel environments. These two are the usual ones for one host and for many."""
    options = {"-N": name, "-q": settings.queue, "-P": settings.account, "-j": "y", "-S": "/bin/bash"}
    directives = [f"{key} {value}" for key, value in options.items() if value is not None]
    directives += ["-cwd", "-V", f"-l h_rt={settings.clock}"]
    if settings.memory:
        directives.append(
            f"-l h_vmem={math.ceil(settings.memory * size.slots / size.cores)}M"
        )  # for each core
    if size.tasks * size.cores > 1 and not any(
        re.search(r"(^|\s)-pe\s", each) for each in settings.directives
    ):
        directives.append(f"-pe {'smp' if size.tasks == 1 else 'mpi'} {size.tasks * size.cores}")
    return directives


def _lsf(name: str, settings: SubmitSettings, size: Layout) -> list[str]:
    options = {
        "-J": name,
        "-q": settings.queue,
        "-P": settings.account,
        "-o": "lsf-%J.out",  # without it the log is mailed
        "-W": settings.clock.removesuffix(":00"),
        "-n": size.tasks * size.cores,
    }
    directives = [f"{key} {value}" for key, value in options.items() if value is not None]
    if size.cores > 1 or (size.one_per_node and size.tasks > 1):
        span = "hosts=1" if size.tasks == 1 else f"{'ptile' if size.one_per_node else 'block'}={size.cores}"
        directives += [f'-R "span[{span}]"'] * (not any("span[" in each for each in settings.directives))
    if settings.memory and not any("rusage[" in each for each in settings.directives):
        directives.append(f'-R "rusage[mem={math.ceil(settings.memory * size.slots / size.cores)}MB]"')
    return directives


_FORMS = {"slurm": ("#SBATCH", _slurm), "pbs": ("#PBS", _pbs), "sge": ("#$", _sge), "lsf": ("#BSUB", _lsf)}
