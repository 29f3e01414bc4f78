"""The cores and the memory of this machine. Importing this does not start MPI."""

import math
import os
from collections.abc import Iterator
from pathlib import Path


def own_cores() -> set[int]:
    """Return the cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def usable_cores() -> int:
    """Return how many cores this process can keep busy. The threads of one core count once."""
    physical = {
        _text(Path(f"/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list")) or core
        for core in own_cores()
    }
    quotas = [text.split() for text in _cgroup_settings({"": "cpu.max"})]
    shares = [int(time) / int(period) for time, period in quotas if time.isdigit()]
    return max(math.floor(min([len(physical), *shares])), 1)


def usable_memory() -> int:
    """Return the bytes that the processes of this job may use on this machine."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = _cgroup_settings({"": "memory.max", "memory": "memory.limit_in_bytes"})
    return min([physical, *(int(text) for text in limits if text.isdigit()), *_slurm_limits()])


def _slurm_limits() -> Iterator[int]:
    """Yield what SLURM gave the job on this node, which not every site enforces by cgroups."""
    per_node, per_cpu, cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if megabytes := per_node or per_cpu * cpus:
        yield megabytes * 2**20


def _cgroup_settings(names: dict[str, str]) -> Iterator[str]:
    """Yield a setting of this process's control group and of those above it.

    ``names`` gives its file for each controller, which is "" in version 2.
    """
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        _, controller, group = line.split(":", 2)
        for folder in (Path(group), *Path(group).parents) if controller in names else ():
            if text := _text(Path(f"/sys/fs/cgroup/{controller}/{folder}/{names[controller]}")):
                yield text


def _text(path: Path) -> str:
    return path.read_text().strip() if os.access(path, os.R_OK) else ""
