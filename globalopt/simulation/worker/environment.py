"""The environment variables of the process that simulates, which a solver's own `mpiexec` also reads."""

import os
import re

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "PE_HOSTFILE", "SGE_JOB_SPOOL_DIR")
_RANK_VARIABLES = ("PMI_RANK", "PMI_ID", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# What a launcher gives each rank. With it, a solver's own mpiexec would take itself for a rank of the study's
# job, or place its ranks as the study's were. Users' own settings have the same prefixes, and must stay.
_FROM_LAUNCHER = re.compile(
    r"""PMI_ | HYDI_ | MPI_LOCAL | MPIR_CVAR_CH3_INTERFACE_HOSTNAME
    | PMIX_(?!MCA_|INSTALL_PREFIX|ROOT|HOME|DIR) | PRTE_(?!MCA_|PREFIX)
    | OMPI_(COMM_WORLD_|WORLD_|APP_CTX_|NUM_APP_CTX|ARGV|COMMAND|FILE_LOCATION|FIRST_RANKS|UNIVERSE_SIZE|PARENT_PORT)
    | OMPI_MCA_(initial_wdir|mpi_oversubscribe|num_procs|num_nodes|cpu_type|pmix$|shmem_RUNTIME_QUERY_hint)
    | (OMPI|PRTE)_MCA_(ess$|ess_base_(jobid|vpid|nspace|num_procs))
    | (OMPI|PRTE)_MCA_[op]rte_(app_num|ess_|launch$|num_|node_regex|cpu_|peer_|precondition_)
    | (OMPI|PRTE)_MCA_[op]rte_\w*(_uri|session_dir|bound)
    | (OMPI|PRTE)_MCA_(hwloc|rmaps)_\w*(binding_policy|mapping_policy|ranking_policy|cpu_list|cpu_set|pernode)
    """,
    re.VERBOSE,
)
# Open MPI, Intel MPI and MVAPICH bind ranks by default, and every launcher counts from the host's first core.
UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "off",
    "MV2_ENABLE_AFFINITY": "0",
}
# In a batch job, a solver's own launcher would spread over every node, and wait for the cores that the
# study's workers hold. These keep the ranks of MPICH, Intel MPI and Open MPI on the worker's host.
_ON_THIS_HOST = {
    "HYDRA_RMK": "user",
    "HYDRA_LAUNCHER": "fork",
    "I_MPI_HYDRA_RMK": "user",
    "I_MPI_HYDRA_BOOTSTRAP": "fork",
    "OMPI_MCA_ras": "^slurm,tm,lsf,gridengine",
    "PRTE_MCA_ras": "^slurm,pbs,lsf,gridengine",
    "SLURM_OVERLAP": "1",
}


def in_batch_job() -> bool:
    return any(name in os.environ for name in _JOB_VARIABLES)


def child_environment(threads: int | None, claimed: int | None, alone: bool) -> dict[str, str]:
    """`threads` is the child's share of the host's cores, and `alone` says that no other simulation runs."""
    environment = dict(os.environ)
    if any(name in environment for name in _RANK_VARIABLES):
        environment = {name: value for name, value in environment.items() if not _FROM_LAUNCHER.match(name)}
    if not alone:
        environment = UNBOUND | environment
    if threads and in_batch_job():
        environment |= _ON_THIS_HOST
    if claimed:
        environment |= dict.fromkeys((*_THREAD_VARIABLES, "GLOBALOPT_CORES"), str(claimed))
    elif threads and not any(name in environment for name in _THREAD_VARIABLES):
        environment |= dict.fromkeys(_THREAD_VARIABLES, str(threads))
    return environment
