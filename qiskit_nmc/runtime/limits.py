"""The cores and the memory that this job may use, which may be far fewer than the host's.

Control groups (cgroups) are read here because psutil ignores them, and joblib and Dask miss the
limits of enclosing groups and the memory in use. SLURM and systemd set theirs on such a group.
"""

import math
import os
import re
import resource
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath

import psutil

_ROOT = Path("/")
_LEAST_MEMORY = 2**24
"""The default budget in bytes, however little is free, so that small problems still run."""


def available_cores() -> int:
    """The least of the CPU affinity, the CPU quotas, SLURM's allocation and `OMP_NUM_THREADS`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _cpu_quota(_ROOT, int(time.monotonic()))
    return math.ceil(min(cores or 1, quota, _variable("OMP_NUM_THREADS"), _slurm_cores()))


def default_memory() -> int:
    """Half of the bytes that this process can still allocate."""
    return int(max(_free_memory(_ROOT, int(time.monotonic())) / 2, _LEAST_MEMORY))


# Reading the files takes as long as a small pub does, so each answer serves for one `second`.
@lru_cache(maxsize=1)
def _cpu_quota(root: Path, second: int) -> float:
    least = math.inf
    for group in _cgroups(root, "cpu"):
        words = _read(group / "cpu.max").split() or [
            _read(group / name) for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        ]
        if (period := _limit(words[-1])) < math.inf:
            least = min(least, _limit(words[0]) / period)
    return least


@lru_cache(maxsize=1)
def _free_memory(root: Path, second: int) -> float:
    used = psutil.Process().memory_info()
    free = [psutil.virtual_memory().available, *map(_free_in_cgroup, _cgroups(root, "memory"))]
    # A cluster may enforce these by polling, with no cgroup.
    megabytes = _variable("SLURM_MEM_PER_NODE")
    if megabytes == math.inf:
        megabytes = _variable("SLURM_MEM_PER_CPU") * _slurm_cores()
    free.append(megabytes * 2**20 - used.rss)
    for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free.append(limit - getattr(used, field, 0))
    return min(free)


def _free_in_cgroup(group: Path) -> float:
    """Its limit less its usage. The kernel drops cached files before it refuses memory."""
    words = _read(group / "memory.stat").split()
    stat = dict(zip(words[::2], words[1::2], strict=False))
    if usage := _read(group / "memory.current"):  # version 2
        limits, prefix = [_read(group / "memory.max"), _read(group / "memory.high")], ""
    else:
        usage, prefix = _read(group / "memory.usage_in_bytes"), "total_"
        limits = [_read(group / "memory.limit_in_bytes"), stat.get("hierarchical_memory_limit", "")]
    cached = sum(int(stat.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
    return min(map(_limit, limits)) - max(int(usage or 0) - cached, 0)


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of each visible one around it. See cgroups(7)."""
    paths = {}  # by controller, which is "" in version 2
    for line in _read(root / "proc/self/cgroup").splitlines():
        if len(fields := line.split(":", 2)) == 3:
            paths.update(dict.fromkeys(fields[1].split(","), PurePosixPath(fields[2])))
    for line in _read(root / "proc/self/mountinfo").splitlines():
        mount, is_cgroup, details = line.partition(" - cgroup")
        if not is_cgroup:
            continue
        top, folder = mount.split()[3:5]
        unified, options = details.startswith("2"), details.split()[-1]
        own = paths.get("" if unified else controller)
        # A container mounts only the subtree below `top`.
        top, folder = _unescaped(top), _unescaped(folder).lstrip("/")
        if own and own.is_relative_to(top) and (unified or controller in options.split(",")):
            below = own.relative_to(top)
            yield from (root / folder / each for each in (below, *below.parents))


def _unescaped(path: str) -> str:
    if "\\" not in path:  # compiling a pattern takes as long as a small pub
        return path
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _slurm_cores() -> float:
    return min(_variable("SLURM_CPUS_PER_TASK"), _variable("SLURM_CPUS_ON_NODE"))


def _variable(name: str) -> float:
    # OpenMP takes a list, with the outermost level first.
    return _limit(os.environ.get(name, "").partition(",")[0])


def _limit(text: str) -> float:
    """A positive integer. Anything else, such as "max", -1 or 0, sets no limit."""
    return (text.strip().isdecimal() and int(text)) or math.inf


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
