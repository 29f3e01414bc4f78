"""A real SLURM of one node on 127.0.0.1, with its own configuration, key and ports."""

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
SlurmdPort={ports[1]}
CommunicationParameters={communication}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
PlugStackConfig={folder}/plugstack.conf
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=all Nodes=localhost Default=YES
"""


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
        self.env |= {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": _PATH}

    def __call__(self, *words, **keywords):
        result = subprocess.run(
            list(map(str, words)), env=self.env, capture_output=True, text=True, **keywords
        )
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def describe(self, job, field):
        words = ["--noheader", "--states=all", f"--jobs={job}", f"--Format={field}"]
        return self("squeue", *words)

    def drain(self):
        wait_until(lambda: not self("squeue", "--noheader"), 200)


@contextmanager
def one_node():
    # Not pytest's folder: the path of a socket must be short.
    with tempfile.TemporaryDirectory(prefix="slurm") as name, ExitStack() as daemons:
        folder, slurm = Path(name), Slurm(Path(name))
        _configure(folder)

        def start(*words):
            log = daemons.enter_context((folder / f"{words[0]}.log").open("w"))
            daemon = subprocess.Popen(words, env=slurm.env, stdout=log, stderr=log)
            daemons.enter_context(daemon)
            daemons.callback(daemon.terminate)

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge", *files)
        wait_until((folder / "munge").exists, 20)
        start("slurmctld", "-D", "-i")
        start("slurmd", "-D", "-N", "localhost")
        try:
            wait_until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", 30)
            yield slurm
            slurm("scancel", "--partition=all")
            slurm.drain()
        finally:
            print(*(log.read_text() for log in folder.glob("*.log")))


def _configure(folder):
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        ports = [server.getsockname()[1] for server in (a, b)]
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    for name in ("state", "spool"):
        (folder / name).mkdir()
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
