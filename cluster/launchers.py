"""What MPI's launchers do differently: where they put ranks, and to which cores they bind them."""

import contextlib
import os
import shutil
import signal
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from globalopt.plugin.backends import UNBOUND

_OPEN_MPI_RANK = "OMPI_COMM_WORLD_RANK"
# Open MPI passes on the options --bind-to, --map-by, --cpu-set and --rankfile in these.
_CHOSEN_PLACEMENT = (
    "OMPI_MCA_hwloc_base_binding_policy",
    "OMPI_MCA_hwloc_base_cpu_list",
    "OMPI_MCA_rmaps_base_mapping_policy",
    "OMPI_MCA_orte_rankfile",
    "PRTE_MCA_hwloc_default_binding_policy",
    "PRTE_MCA_rmaps_default_mapping_policy",
)


def default_mpiexec() -> str:
    """One that was installed beside this Python belongs to the library that mpi4py loads."""
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"


def is_srun(launcher: Sequence[str]) -> bool:
    return any(Path(word).name == "srun" for word in launcher)


def launcher_variables(launcher: Sequence[str], cores: int) -> dict[str, str]:
    """For a launcher whose ranks each run simulations on `cores` cores. The user's own settings come first."""
    if is_srun(launcher):
        # Slurm 22.05 and 23.02 do not pass a job's --cpus-per-task on to srun. But mpiexec starts one helper
        # on each node through srun, and this would confine all of that node's ranks to the helper's cores.
        return {"SRUN_CPUS_PER_TASK": str(cores)}
    # Open MPI refuses a mapping such as slot:PE=4 without binding.
    if not launcher or any("pe=" in word.lower() for word in launcher):
        return {}
    return {name: value for name, value in UNBOUND.items() if name not in os.environ}


@contextlib.contextmanager
def deaf_to(signals: Sequence[int]) -> Iterator[None]:
    """A launcher that is started within never gets these signals. Our own processes unblock them.

    Batch systems signal whole jobs. Open MPI answers SIGTERM by killing its ranks, and MPICH dies of SIGUSR2.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def undo_default_binding() -> None:
    """Gives a rank of Open MPI all of its launcher's cores, unless the user chose a placement.

    By default it has one core or one socket, and so would every simulation that it starts.
    """
    if _OPEN_MPI_RANK not in os.environ or sys.platform != "linux":
        return
    if any(name in os.environ for name in _CHOSEN_PLACEMENT):
        return
    with contextlib.suppress(psutil.Error, OSError, StopIteration):
        launcher = next(each for each in psutil.Process().parents() if _OPEN_MPI_RANK not in each.environ())
        os.sched_setaffinity(0, os.sched_getaffinity(0) | os.sched_getaffinity(launcher.pid))


def placement(launcher: Sequence[str], cores: int, folder: Path) -> list[str]:
    """The options that give each rank `cores` of the job's slots, with a file of hosts in `folder`.

    Grid Engine and LSF count a slot for each core, so `mpiexec` would crowd all ranks on the first hosts.
    """
    slots = _slots()
    is_mpiexec = Path(launcher[0]).name.startswith(("mpiexec", "mpirun"))
    placed = any(
        word.lstrip("-") in ("f", "hostfile", "machinefile", "host", "hosts", "map-by", "ppn")
        for word in launcher
    )
    if cores == 1 or len(set(slots)) < 2 or placed or not is_mpiexec:
        return []
    file = folder / "hosts"
    file.write_text("".join(f"{host}\n" for host in slots[::cores]))
    return ["-machinefile", str(file)]


def _slots() -> list[str]:
    """The host of each of this job's slots."""
    if name := os.environ.get("PE_HOSTFILE"):
        pairs = [line.split()[:2] for line in Path(name).read_text().splitlines() if line.strip()]
    else:
        words = os.environ.get("LSB_MCPU_HOSTS", "").split()
        pairs = [words[index : index + 2] for index in range(0, len(words), 2)]
    return [host for host, count in pairs for _ in range(int(count))]
