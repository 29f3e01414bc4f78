"""The two routes of docs/installing.md, as written, each into a folder of its own."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from commands import DEMO, ROOT, environment, missing, summary

pytestmark = pytest.mark.installs
# The variables that would lead a new installation to this one's libraries.
OURS = ("PETSC_", "SLEPC_", "PYTHON", "VIRTUAL_ENV", "LD_LIBRARY_PATH", "NUMBA_")


def documented(heading):
    section = (ROOT / "docs" / "installing.md").read_text().split(f"## {heading}\n")[1]
    block = re.search(r"(?:^    .*\n)+", section, re.MULTILINE)[0]
    commands = [line.strip() for line in block.replace("\\\n", "").splitlines()]
    assert len(commands) == 2
    return commands


def shell(line, folder, prefix=(), **variables):
    env = {name: value for name, value in environment().items() if not name.startswith(OURS)}
    words = [*prefix, "bash", "-c", line]
    done = subprocess.run(
        words, cwd=folder, env=env | variables, capture_output=True, text=True, timeout=1200
    )
    assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
    return done.stdout


def check(run, folder, wrapper=""):
    assert "compiled for this processor" in run(f"{wrapper} parert doctor")
    run(f"{wrapper} mpiexec -n 2 parert invert {DEMO.name} -o out --overwrite --target-chi2 1")
    assert (summary(folder / "out")["ranks"], summary(folder / "out")["stop_reason"]) == (
        2,
        "target_reached",
    )


def test_by_conda_forge(sources, tmp_path):
    shutil.which("micromamba") or missing("micromamba")
    for path in (ROOT / "environment.yml", DEMO):
        shutil.copy(path, tmp_path)

    def run(line):
        return shell(line, tmp_path, MAMBA_ROOT_PREFIX=str(tmp_path / "mamba"))

    create, install = documented("By conda-forge")
    run(create)
    for source in sources.values():
        run(install.replace("SOURCE", shlex.quote(source)))
        check(run, tmp_path, "micromamba run -n parert")
        run("micromamba run -n parert pip uninstall -y parert")


def test_by_debians_packages_on_a_bare_system(sources, tmp_path):
    if os.geteuid() or not shutil.which("debootstrap"):
        missing("debootstrap, or root,")
    root = tmp_path / "debian"
    shell(f"debootstrap --variant=minbase --include=sudo bookworm {root.name}", tmp_path)
    # A site's own certificate authorities, without which its mirrors cannot be reached.
    authorities = Path("/usr/local/share/ca-certificates")
    home = Path(sources["wheel"].removeprefix("file://")).parent
    for folder in filter(Path.is_dir, (authorities, home)):
        shutil.copytree(folder, root / folder.relative_to("/"), symlinks=True)
    for path, folder in ((DEMO, root), ("/etc/hosts", root / "etc")):
        shutil.copy(path, folder)
    enter = 'for d in proc dev sys; do mount --rbind /$d "$0/$d"; done; exec chroot "$0" "$@"'

    def run(line):
        path = "/root/parert/bin:/usr/sbin:/usr/bin"
        return shell(
            line, root, ["unshare", "--mount", "sh", "-c", enter, root], PATH=path, HOME="/root"
        )

    packages, install = documented("By Debian's packages")
    run(packages)
    for source in sources.values():
        run(install.replace("SOURCE", shlex.quote(source)))
        check(run, root)
        run("pip uninstall -y parert")
    # The fault that the documented command avoids, and the cure that parert then names.
    run(f"pip install {source} 'numpy>=2'")
    said = run("parert info hillside.ohm 2>&1; test $? = 2")
    run(re.search("Run: (.*)", said)[1])
    run("parert doctor")
