"""A real SLURM of two nodes on 127.0.0.1, with its own configuration, key and ports."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from commands import environment

_PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
_CONFIGURATION = """
ClusterName=parert
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
CommunicationParameters={communication}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
TmpFS={folder}/%n/tmp
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
PlugStackConfig={folder}/plugstack.conf
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=3
NodeName=node1 NodeAddr=127.0.0.1 NodeHostname=localhost Port={ports[1]} CPUs=4 RealMemory=8000
NodeName=node2 NodeAddr=127.0.0.1 NodeHostname=localhost Port={ports[2]} CPUs=4 RealMemory=8000
PartitionName=all Nodes=node[1-2] Default=YES
"""
NODES = ("node1", "node2")
# The nodes share a host name, after which Open MPI names its shared memory, and two cores.
_OPEN_MPI = {
    "OMPI_MCA_btl": "self,tcp",
    "OMPI_MCA_btl_tcp_if_include": "lo",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def absent_programs():
    programs = ("munged", "slurmctld", "slurmd", "sbatch")
    return [name for name in programs if not shutil.which(name, path=_PATH)]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)


class Slurm:
    def __init__(self, folder):
        foreign = ("SLURM_", "SBATCH_", "SRUN_", "SQUEUE_")
        self.env = {k: v for k, v in environment().items() if not k.startswith(foreign)}
        self.env |= {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": _PATH} | _OPEN_MPI

    def __call__(self, *words, env=None, **keywords):
        words, env = list(map(str, words)), self.env | (env or {})
        result = subprocess.run(
            words, env=env, capture_output=True, text=True, timeout=60, **keywords
        )
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def describe(self, job, field):
        words = ["--noheader", "--states=all", f"--jobs={job}", f"--Format={field}"]
        return self("squeue", *words)

    def drain(self):
        wait_until(lambda: not self("squeue", "--noheader"), 200)


@contextmanager
def two_nodes():
    # Not pytest's folder: the path of a socket must be short.
    with tempfile.TemporaryDirectory(prefix="slurm") as name, ExitStack() as daemons:
        folder, slurm = Path(name), Slurm(Path(name))
        _configure(folder)

        def start(*words):
            log = daemons.enter_context((folder / f"{words[0]}.log").open("a"))
            daemon = subprocess.Popen(words, env=slurm.env, stdout=log, stderr=log)
            daemons.enter_context(daemon)
            daemons.callback(daemon.terminate)

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge", *files)
        wait_until((folder / "munge").exists, 20)
        start("slurmctld", "-D", "-i")
        for node in NODES:
            start("slurmd", "-D", "-N", node)
        try:
            wait_until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", 30)
            yield slurm
            slurm("scancel", "--partition=all")
            slurm.drain()
        finally:
            print(*(log.read_text() for log in folder.glob("*.log")))


def _configure(folder):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        ports = [server.getsockname()[1] for server in servers]
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    for name in ("state", *(f"{node}/tmp" for node in NODES)):
        (folder / name).mkdir(parents=True)
    # The daemons then listen at the address of the machine's name, not at all of its addresses.
    named = socket.gethostname()
    hosts = [line.split() for line in Path("/etc/hosts").read_text().splitlines()]
    is_local = [row[0] for row in hosts if named in row[1:]] == ["127.0.0.1"]
    text = _CONFIGURATION.format(
        folder=folder,
        ports=ports,
        user=getpass.getuser(),
        communication="NoCtldInAddrAny,NoInAddrAny" if is_local else "",
    )
    (folder / "slurm.conf").write_text(text.replace("CommunicationParameters=\n", ""))
