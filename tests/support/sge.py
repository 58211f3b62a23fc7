"""A real Grid Engine with one queue, private to the tests and in a namespace that has only loopback."""

import re
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .data import require
from .network import private_host
from .processes import LOCAL_MPI, background, run, wait_for

_PROGRAMS, _SHARED = Path("/usr/lib/gridengine"), Path("/usr/share/gridengine")
_SCHEDULER = {"schedule_interval": "0:0:2", "flush_submit_sec": 1, "flush_finish_sec": 1}
_QUEUE = {
    "qname": "main",
    "hostlist": "localhost",
    "slots": 8,
    "pe_list": "smp mpi",
    "load_thresholds": "NONE",
}
_PARALLEL = """pe_name {name}
slots 8
user_lists NONE
xuser_lists NONE
start_proc_args NONE
stop_proc_args NONE
allocation_rule {rule}
control_slaves TRUE
job_is_first_task TRUE
urgency_slots min
accounting_summary FALSE
qsort_args NONE
"""


class GridEngine:
    def __init__(self, root, host):
        self.root, self.enter = root, host.enter
        ports = {"SGE_QMASTER_PORT": "6444", "SGE_EXECD_PORT": "6445"}
        self.env = LOCAL_MPI | ports | {"SGE_ROOT": str(root), "SGE_CELL": "default", "HYDRA_IFACE": "lo"}

    def run(self, *command, env=None):
        return run([*self.enter, *map(str, command)], env=self.env | (env or {}))

    def __call__(self, *command):
        finished = self.run(*command)
        assert finished.returncode == 0, finished.stdout + finished.stderr
        return finished.stdout

    def jobs(self):
        """The state of each job that has not ended."""
        return {row[0]: row[4] for row in map(str.split, self("qstat").splitlines()[2:])}

    def wait_until_empty(self):
        wait_for(lambda: not self.jobs(), seconds=300, pause=0.3)

    def clear(self):
        """Again and again, since a campaign answers with another job."""
        wait_for(lambda: not ((jobs := self.jobs()) and self.run("qdel", *jobs)), pause=0.5)

    def configure(self, option, template, values):
        (self.root / "settings").write_text(_filled(template, values))
        self("qconf", option, self.root / "settings")


@contextmanager
def running_grid_engine(root):
    daemons = [_PROGRAMS / "sge_qmaster", _PROGRAMS / "sge_execd"]
    require(all(map(Path.exists, daemons)) and shutil.which("qsub"), "Grid Engine is not installed")
    with ExitStack() as stack:
        sge = GridEngine(root, stack.enter_context(private_host()))
        _make_cell(sge)

        def start(daemon):
            quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
            stack.enter_context(background([*sge.enter, daemon], env=sge.env | {"SGE_ND": "1"}, **quiet))

        start(daemons[0])
        wait_for(lambda: sge.run("qconf", "-ssconf").returncode == 0, pause=0.2)
        sge("qconf", "-as", "localhost")
        sge.configure("-Msconf", sge("qconf", "-ssconf"), _SCHEDULER)
        for name, rule in (("smp", "$pe_slots"), ("mpi", "$fill_up")):
            sge.configure("-Ap", _PARALLEL.format(name=name, rule=rule), {})
        sge.configure("-Aq", sge("qconf", "-sq"), _QUEUE)
        start(daemons[1])
        yield sge


def _make_cell(sge):
    root, common = sge.root, sge.root / "default" / "common"
    for folder in (common, root / "spool", root / "qmaster" / "job_scripts", root / "execd"):
        folder.mkdir(parents=True)
    for name in ("bin", "lib", "util", "utilbin"):
        (root / name).symlink_to(Path("/var/lib/gridengine", name))
    places = {"admin_user": "none", "spooling_params": root / "spool", "qmaster_spool_dir": root / "qmaster"}
    (common / "bootstrap").write_text(_filled((_SHARED / "default-bootstrap").read_text(), places))
    (common / "act_qmaster").write_text("localhost\n")
    (common / "host_aliases").write_text(f"localhost {socket.gethostname()}\n")
    settings = {"min_uid": 0, "min_gid": 0, "execd_spool_dir": root / "execd", "mailer": "/bin/true"}
    settings |= {"login_shells": "none", "load_report_time": "00:00:02"}
    (root / "global").write_text(_filled((_SHARED / "default-configuration").read_text(), settings))
    sge(_PROGRAMS / "spoolinit", "berkeleydb", "libspoolb", root / "spool", "init")
    resources = _SHARED / "util" / "resources"
    defaults = {
        "configuration": root / "global",
        "complexes": resources / "centry",
        "usersets": resources / "usersets",
    }
    for kind, source in (defaults | {"managers": "root"}).items():
        sge(_PROGRAMS / "spooldefaults", kind, source)


def _filled(template, values):
    for key, value in values.items():
        template = re.sub(rf"^{key}\s.*$", f"{key} {value}", template, flags=re.M)
    return template
