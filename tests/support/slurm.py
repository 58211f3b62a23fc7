"""A real Slurm of two nodes, private to the tests and on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil

from .data import require
from .processes import LOCAL_MPI, run, wait_for

NODES = ("n1", "n2")
_PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
_CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
ReturnToService=2
KillWait=20
MessageTimeout=60
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/%n.log
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=4 RealMemory=8000
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=4 RealMemory=8000
PartitionName=main Nodes=n1,n2 Default=YES State=UP
PartitionName=closed Nodes=n1,n2 State=DOWN
"""


class Slurm:
    def __init__(self, configuration):
        self.env = LOCAL_MPI | {"SLURM_CONF": str(configuration), "HYDRA_IFACE": "lo"}

    def __call__(self, *command):
        finished = run(list(map(str, command)), env=self.env)
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    def jobs(self):
        """The state of each job that has not ended."""
        return dict(line.split() for line in self("squeue", "--noheader", "--format=%i %T").splitlines())

    def wait_until_empty(self):
        wait_for(lambda: not self.jobs(), seconds=300, pause=0.2)

    def clear(self):
        """Again and again, since a campaign answers with another job."""
        while jobs := self.jobs():
            run(["scancel", *jobs], env=self.env)
            time.sleep(0.5)


@contextmanager
def running_slurm(folder):
    daemons = [shutil.which(name, path=_PATH) for name in ("slurmctld", "slurmd")]
    require(all(daemons) and shutil.which("sbatch"), "Slurm is not installed")
    for name in ("state", *NODES):
        (folder / name).mkdir()
    host = socket.gethostname().partition(".")[0]
    # The daemons listen where the host's name leads, and they authenticate nobody.
    require(socket.gethostbyname(socket.gethostname()) == "127.0.0.1", "the host's name is not 127.0.0.1")
    text = _CONFIGURATION.format(host=host, user=getpass.getuser(), folder=folder, ports=_free_ports(3))
    (folder / "slurm.conf").write_text(text)
    slurm = Slurm(folder / "slurm.conf")
    with ExitStack() as stack:
        for line in ([daemons[0], "-D"], *([daemons[1], "-D", "-N", node] for node in NODES)):
            quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            stack.callback(_end, subprocess.Popen(line, env=os.environ | slurm.env, **quiet))
        idle = ["sinfo", "--noheader", "--partition=main", "--states=idle", "--responding", "--format=%D"]
        wait_for(lambda: run(idle, env=slurm.env).stdout.strip() == str(len(NODES)), pause=0.2)
        yield slurm


def _free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


def _end(daemon):
    for process in [*psutil.Process(daemon.pid).children(recursive=True), daemon]:
        with suppress(psutil.Error):
            process.kill()
    daemon.wait()
