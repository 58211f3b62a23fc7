"""Job scripts and the worker pool. Commands are stand-ins here; test_slurm.py and test_sge.py have the real thing."""

import contextlib
import os
import subprocess
import sys

import pytest

from globalopt import InputError, StudyError
from globalopt.cli.stopping import STOP_FILE
from globalopt.cluster.batch import submission
from globalopt.cluster.batch.campaign import Campaign
from globalopt.cluster.batch.script import RANK_CORES
from globalopt.cluster.batch.systems import SYSTEMS, installed_system
from globalopt.cluster.dask import pool as pool_module
from globalopt.cluster.dask.pool import IDLE_SECONDS, Demand, Pool
from globalopt.cluster.dask.remote import WorkerStatus
from globalopt.cluster.jobqueue import worker_script
from globalopt.cluster.settings import QueueSettings
from support.processes import globalopt, lines, run
from support.solver import script, write_solver_study

REQUEST = 'queue = "long"\naccount = "p-1"\nwalltime = "90m"\nmemory = "3GB"\nsetup = ["module load su2"]\n'
MPI = '[cluster]\nbackend = "mpi"\nworkers = 8\n'
DASK = '[cluster]\nbackend = "dask"\nworkers = 8\n'


def dry_run(tmp_path, tables, *overrides):
    study = write_solver_study(tmp_path, tables, simulation="cores = 2")
    (text,) = submission.scripts(study, overrides, None)
    assert not (tmp_path / "study.results").exists()
    return text


@pytest.mark.parametrize(
    ("system", "cluster", "expected"),
    [
        ("slurm", MPI, ["--ntasks=9", "--cpus-per-task=2", "--mem-per-cpu=1536M", "mpiexec -n 9 "]),
        ("slurm", DASK, ["--nodes=1", "--cpus-per-task=16", "--time=01:30:00", "--partition=long"]),
        ("slurm", DASK + "nodes = 4\n", ["--nodes=4", "--ntasks=4", "--cpus-per-task=4", "--account=p-1"]),
        ("pbs", MPI, ["#PBS -l select=9:ncpus=2:mpiprocs=1:mem=3072mb", "mpiexec -n 9 ", "#PBS -q long"]),
        ("pbs", DASK, ["#PBS -l select=1:ncpus=16:mpiprocs=1:mem=24576mb", "#PBS -l walltime=01:30:00"]),
        ("sge", MPI, ["#$ -pe mpi 18", "#$ -l h_vmem=1536M", "#$ -l h_rt=01:30:00", "RANK_CORES=2"]),
        ("sge", DASK, ["#$ -pe smp 16", "#$ -q long", "#$ -P p-1"]),
        ("lsf", MPI, ["#BSUB -n 18", "span[block=2]", "rusage[mem=1536MB]", "#BSUB -W 01:30\n"]),
        ("lsf", DASK, ["#BSUB -n 16", "span[hosts=1]", "#BSUB -q long", "#BSUB -P p-1"]),
        ("lsf", DASK + "nodes = 4\n", ["#BSUB -n 16", "span[ptile=4]"]),
    ],
)
def test_a_job_asks_for_what_its_evaluations_claim(tmp_path, system, cluster, expected):
    text = dry_run(tmp_path, f'{cluster}[submit]\nsystem = "{system}"\n{REQUEST}')
    assert [part for part in [*expected, "\nmodule load su2\n"] if part not in text] == []


def test_only_srun_is_told_the_cores_of_each_task_and_mpiexec_does_not_bind(tmp_path):
    tables = f'{MPI}[submit]\nsystem = "slurm"\n'
    by_srun, by_mpiexec = dry_run(tmp_path, tables + 'launcher = ["srun"]'), dry_run(tmp_path, tables)
    assert "export SRUN_CPUS_PER_TASK=2\n" in by_srun
    assert "SRUN_" not in by_mpiexec + dry_run(tmp_path, DASK)
    assert "export OMPI_MCA_hwloc_base_binding_policy=none\n" in by_mpiexec
    assert "binding" not in dry_run(tmp_path, tables + 'launcher = ["mpiexec", "--map-by", "slot:PE=2"]')


@pytest.mark.parametrize("system", ["sge", "lsf"])
def test_each_rank_gets_its_own_slots_where_a_slot_is_a_core(tmp_path, system):
    (tmp_path / "granted").write_text("a 4 main@a UNDEFINED\nb 2 main@b UNDEFINED\n")
    granted = {"sge": ("PE_HOSTFILE", str(tmp_path / "granted")), "lsf": ("LSB_MCPU_HOSTS", "a 4 b 2 ")}
    (tmp_path / "batch").mkdir()
    launcher = script(tmp_path / "mpiexec", '#!/bin/sh\necho "$1" $(cat "$2") "$3"\n')
    supervisor = [sys.executable, "-m", "globalopt.cluster.supervisor", tmp_path, launcher, "-n", "3"]
    finished = run(supervisor, env=dict([granted[system], (RANK_CORES, "2")]))
    assert finished.stdout == "-machinefile a a b -n\n"


def test_with_workers_from_the_queue_the_coordinator_asks_for_one_core_in_the_same_place(tmp_path):
    text = dry_run(tmp_path, f'[cluster]\nbackend = "pbs"\nworkers = 8\n{REQUEST}')
    assert all(
        part in text for part in ("select=1:ncpus=1:", "-q long", "-A p-1", "module load", "=04:00:00")
    )


def test_paths_and_settings_reach_the_job_as_text(tmp_path, monkeypatch):
    python = script(tmp_path / "my python", '#!/bin/sh\nprintf "%s\\0" "$@"\n')
    monkeypatch.setattr(sys, "executable", str(python))
    folder, setting = tmp_path / "a b'\"$(touch hit)\n`x`", "simulation.environment.A=$(touch hit); 'b'"
    monkeypatch.chdir(tmp_path)
    text = dry_run(folder, "", setting)
    arguments = subprocess.run(["bash"], input=text, capture_output=True, text=True).stdout.split("\0")
    assert {str(folder / "study.toml"), f"--set={setting}"} < set(arguments)
    assert not (tmp_path / "hit").exists()


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ('[submit]\ndirectives = ["--x\\ntouch hit"]', "one line of plain text"),
        ('[submit]\nqueue = "a --exclusive"', "only letters, digits"),
        ("[submit]\nwalltime = 30", "walltime = 30: a walltime"),
        ("[submit]\nmemory = 4", "with its unit"),
        ("[submit]\nresubmits = 4", 'Did you mean "resubmit"'),
        ('[cluster]\nbackend = "mpi"', "needs workers"),
        ('[cluster]\nbackend = "slurm"\naccount = "a\\nb"', "only letters, digits"),
        ('[cluster]\nbackend = "slurm"\nmin_workers = 2', "above workers"),
    ],
)
def test_a_faulty_request_is_refused(tmp_path, tables, cause):
    with pytest.raises(InputError, match=rf"study\.toml: .*{cause}"):
        dry_run(tmp_path, tables)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (
            "slurm",
            ["#SBATCH --cpus-per-task=6", "#SBATCH --mem=3072M", "#SBATCH -t 01:30:00", "#SBATCH -A p"],
        ),
        ("pbs", ["#PBS -l select=1:ncpus=6:mem=3072mb", "#PBS -l walltime=01:30:00", "#PBS -A p"]),
        ("sge", ["#$ -pe smp 6", "#$ -l h_vmem=512M", "#$ -l h_rt=01:30:00", "#$ -P p"]),
        ("lsf", ["#BSUB -n 6", "#BSUB -W 01:30", '#BSUB -P "p"']),
    ],
)
def test_a_worker_job_asks_for_what_its_evaluations_claim(system, expected):
    settings = QueueSettings(workers=9, workers_per_job=3, account="p", walltime="90m", memory="1GB")
    text = worker_script(system, settings, 2, "ADDRESS", "worker-1", [])
    assert set(expected) < set(text.splitlines())
    assert "--slots 3 --walltime 5400" in text
    bare = worker_script(system, QueueSettings(), 1, "ADDRESS", "worker-1", [])
    assert not any("mem" in line or " -M" in line for line in bare.splitlines() if line.startswith("#"))


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Makes a command that logs its call and prints what it is given to."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def make(name, printed="", status=0, complaint=""):
        log = f'echo "{name} $*" >> "{tmp_path}/log"'
        script(
            tmp_path / name, f'#!/bin/sh\n{log}\necho "{printed}"\nprintf "{complaint}" >&2\nexit {status}\n'
        )

    return make


@pytest.mark.parametrize(
    ("system", "answer", "lister", "listing", "complaint"),
    [
        ("slurm", "41", "squeue", "41 RUNNING None\n40 TIMEOUT TimeLimit", ""),
        (
            "pbs",
            "41.head.example",
            "qstat",
            "Job id Name User Time Use S Queue\n---\n41.hea* w me 0 R long\n40.h w me 9 C q",
            "qstat: Unknown Job Id 39.head\nqstat: 38.head Job has finished, use -x or -H",
        ),
        (
            "lsf",
            "Job <41> is submitted to queue <long>.",
            "bjobs",
            "41 RUN\n40 DONE",
            "Job <39> is not found",
        ),
    ],
)
def test_each_systems_answers_are_understood(tmp_path, stand_in, system, answer, lister, listing, complaint):
    batch = SYSTEMS[system]
    stand_in(batch.submit_command[0], answer)
    stand_in(lister, listing, int(bool(complaint)), complaint)
    job = batch.submit("#!/bin/bash\n", tmp_path)
    jobs = [job.replace("41", number) for number in ("39", "40", "41")]
    assert batch.queue(jobs) == {job: "running"}
    stand_in(lister, "", 1, f"{complaint}\ncannot connect to server")
    with pytest.raises(StudyError, match="cannot connect"):
        batch.queue(jobs)


def test_a_job_is_looked_for_and_cancelled_on_its_own_cluster_or_server(tmp_path, stand_in):
    stand_in("sbatch", "41;other")
    stand_in("squeue", "CLUSTER: other\n41 PENDING Priority")
    stand_in("scancel")
    stand_in("qstat")
    job = SYSTEMS["slurm"].submit("", tmp_path)
    assert SYSTEMS["slurm"].queue([job]) == {job: "pending (Priority)"}
    SYSTEMS["slurm"].cancel([job])
    SYSTEMS["pbs"].queue(["7.here", "7.there", "8.here"])
    _, listing, *others = lines(tmp_path / "log")
    assert {"--clusters=other", "--jobs=41"} < set(listing.split())
    assert others == ["scancel --clusters=other 41", "qstat 7.here 8.here", "qstat 7.there"]


@pytest.mark.parametrize(
    ("system", "lister", "listing", "reason"),
    [
        ("slurm", "squeue", "1 PENDING launch failed requeued held", "launch failed"),
        (
            "pbs",
            "qstat",
            "1.h w me 0 H q\n comment = job held, too many failed attempts to run",
            "job held, too",
        ),
    ],
)
def test_a_job_that_the_system_has_given_up_is_in_error(stand_in, system, lister, listing, reason):
    stand_in(lister, listing)
    assert SYSTEMS[system].queue(["1"])["1"].startswith(f"in error ({reason}")


@pytest.mark.parametrize(
    ("commands", "variable", "expected"),
    [("qsub", "", "pbs"), ("qsub qconf", "", "sge"), ("bsub", "", "lsf"), ("qsub bsub", "LSF_ENVDIR", "lsf")],
)
def test_the_installed_system_is_recognized(tmp_path, stand_in, monkeypatch, commands, variable, expected):
    for name in commands.split():
        stand_in(name)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv(variable or "UNUSED", "/etc")
    assert installed_system().name == expected


def test_the_next_pbs_job_waits_for_this_one(tmp_path, stand_in):
    stand_in("qsub", "41.head")
    study = write_solver_study(tmp_path, '[submit]\nsystem = "pbs"\nresubmit = 1')
    assert next(submission.submit(study, [], None)) == "Submitted job 41.head."
    campaign = Campaign.load(tmp_path / "study.results")
    assert campaign.may_go_on
    campaign.submit(after="41.head")
    assert lines(tmp_path / "log")[-1] == "qsub -W depend=afterany:41.head"
    assert not Campaign.load(tmp_path / "study.results").may_go_on


def test_the_next_lsf_job_waits_for_this_one(tmp_path, stand_in):
    stand_in("bsub", "Job <42> is submitted to default queue <normal>.")
    assert SYSTEMS["lsf"].submit("", tmp_path, after="41") == "42"
    assert lines(tmp_path / "log") == ["bsub -w ended(41)"]


@pytest.fixture
def submitted(tmp_path, stand_in):
    stand_in("sbatch", "41")
    study = write_solver_study(tmp_path, '[submit]\nsystem = "slurm"')
    list(submission.submit(study, [], None))
    return study


def test_a_cancel_that_fails_says_so_and_names_the_job(submitted, stand_in):
    stand_in("squeue", "41 RUNNING None")
    stand_in("scancel", "Unable to contact slurm controller", status=1)
    finished = globalopt("submit", submitted, "--cancel")
    assert (finished.returncode, finished.stdout) == (1, "")
    assert "Unable to contact slurm controller\nNot cancelled: 41" in finished.stderr
    assert not Campaign.load(submitted.with_suffix(".results")).may_go_on


@pytest.mark.parametrize(
    ("listing", "status", "left"),
    [("", 0, None), ("41 COMPLETING None", 0, None), ("42 PENDING Priority", 0, "42"), ("", 1, "41, 42")],
)
def test_after_a_failed_cancel_the_queue_says_which_jobs_are_left(stand_in, listing, status, left):
    stand_in("scancel", "Invalid job id", status=1)
    stand_in("squeue", listing, status)
    with pytest.raises(StudyError, match=f"Not cancelled: {left}\\.") if left else contextlib.nullcontext():
        SYSTEMS["slurm"].cancel(["41", "42"])


def test_a_job_that_cannot_be_withdrawn_stays_on_record(submitted, stand_in):
    stand_in("squeue", "41 PENDING Dependency")
    stand_in("scancel", status=1)
    results = submitted.with_suffix(".results")
    with pytest.raises(StudyError, match="scancel refused: exit status 1"):
        Campaign.load(results).withdraw_last()
    assert Campaign.load(results).jobs == ["41"]


def test_a_job_fails_if_its_successor_cannot_be_submitted(submitted, stand_in):
    stand_in("sbatch", "Job violates accounting policy", status=1)
    supervisor = [sys.executable, "-m", "globalopt.cluster.supervisor", submitted.with_suffix(".results")]
    stopped = f'kill -USR1 $PPID; until [ -e "${STOP_FILE}" ]; do sleep 0.01; done'
    finished = run([*supervisor, "sh", "-c", stopped])
    assert finished.returncode == 1
    assert "could not be submitted: sbatch refused: Job violates" in finished.stderr


def test_demand_falls_after_an_idle_while_and_doubles_when_every_slot_is_busy():
    demand = Demand(0, 16)
    assert demand.update(0, busy=0, slots=0) == demand.update(1, busy=16, slots=16) == 16
    assert demand.update(IDLE_SECONDS, busy=2, slots=16) == 16
    assert demand.update(IDLE_SECONDS + 2, busy=1, slots=16) == 3
    assert [demand.update(IDLE_SECONDS + 3, slots, slots) for slots in (3, 6, 12)] == [6, 12, 16]
    fixed = Demand(16, 16)
    assert [fixed.update(now, 0, 16) for now in (0, 10 * IDLE_SECONDS)] == [16, 16]


@pytest.fixture
def pool(tmp_path, stand_in):
    stand_in("qsub", f"$(grep -c qsub {tmp_path}/log)")
    stand_in("qdel")
    stand_in("qstat")
    dismissed = []
    return Pool(SYSTEMS["pbs"], tmp_path, str, dismissed.append), dismissed


def test_a_pool_gives_up_queued_jobs_first_then_idle_workers_and_never_a_busy_one(
    tmp_path, pool, monkeypatch
):
    monkeypatch.setattr(pool_module, "_FIRST_PAUSE", 1000)
    jobs, dismissed = pool
    jobs.adjust(3, {})
    seen = {"worker-1": WorkerStatus("busy", 1, 1, False), "worker-2": WorkerStatus("idle", 1, 0, False)}
    jobs.adjust(2, seen)
    assert (lines(tmp_path / "log")[-1], dismissed) == ("qdel 3", [])
    jobs.adjust(0, seen)
    assert dismissed == ["idle"]


def test_a_pool_warns_of_a_job_that_it_cannot_cancel_and_tries_again_at_its_end(
    tmp_path, pool, stand_in, caplog
):
    jobs = pool[0]
    stand_in("qstat", "1.head w me 0 Q long")
    stand_in("qdel", "cannot connect to server", status=1)
    jobs.adjust(1, {})
    jobs.adjust(0, {})
    assert "Not cancelled: 1. Try: qdel 1" in caplog.text
    stand_in("qdel")
    jobs.close()
    assert lines(tmp_path / "log")[-1] == "qdel 1"


def test_jobs_that_die_before_they_connect_end_the_study_with_the_place_of_their_logs(
    tmp_path, pool, monkeypatch
):
    monkeypatch.setattr(pool_module, "_FIRST_PAUSE", 0)
    with pytest.raises(
        StudyError, match=f"Job 3 ended before its worker reached the coordinator.*{tmp_path}"
    ):
        for _ in range(10):
            pool[0].adjust(1, {})
