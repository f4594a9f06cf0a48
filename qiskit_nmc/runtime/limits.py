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
from itertools import starmap
from pathlib import Path

import psutil

_ROOT = Path("/")
_LEAST_MEMORY = 2**24
"""The default budget in bytes, however little is free, so that small problems still run."""
_UNLIMITED = 2**62
"""Version 1 of cgroups has no word for no limit, and gives a number above this."""


def available_cores() -> int:
    """The least of the CPU affinity, the CPU quotas, SLURM's allocation and `OMP_NUM_THREADS`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _cpu_quota(_ROOT, int(time.monotonic()))
    return math.ceil(min(cores or 1, quota, _variable("OMP_NUM_THREADS"), _slurm_cores()))


def default_memory() -> int:
    """Half of the bytes that this process can still allocate."""
    return int(max(_free_memory(_ROOT, int(time.monotonic())) / 2, _LEAST_MEMORY))


# Reading the files takes as long as a small pub does, so each answer serves for one `second`. For
# the same reason the paths are plain strings.
@lru_cache(maxsize=1)
def _cpu_quota(root: Path, second: int) -> float:
    least = math.inf
    for group, is_unified in _cgroups(root, "cpu"):
        names = ["max"] if is_unified else ["cfs_quota_us", "cfs_period_us"]
        words = " ".join(_read(f"{group}/cpu.{name}") for name in names).split()
        if len(words) == 2 and (period := _limit(words[1])) < math.inf:
            least = min(least, _limit(words[0]) / period)
    return least


@lru_cache(maxsize=1)
def _free_memory(root: Path, second: int) -> float:
    free = [psutil.virtual_memory().available, *starmap(_free_in_cgroup, _cgroups(root, "memory"))]
    # A cluster may enforce these by polling, with no cgroup.
    megabytes = _variable("SLURM_MEM_PER_NODE")
    if megabytes == math.inf:
        megabytes = _variable("SLURM_MEM_PER_CPU") * _slurm_cores()
    limits = {"rss": megabytes * 2**20} if megabytes < math.inf else {}
    for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits[field] = limit
    if limits:
        used = psutil.Process().memory_info()
        free += [limit - getattr(used, field, 0) for field, limit in limits.items()]
    return min(free)


def _free_in_cgroup(group: str, is_unified: bool) -> float:
    """Its limit less its usage. The kernel drops cached files before it refuses memory."""
    words = _read(f"{group}/memory.stat").split()
    stat = dict(zip(words[::2], words[1::2], strict=False))
    names = ["max", "high"] if is_unified else ["limit_in_bytes"]
    limits = [_read(f"{group}/memory.{name}") for name in names]
    limit = min(map(_limit, [*limits, stat.get("hierarchical_memory_limit", "")]))
    if limit > _UNLIMITED:
        return math.inf
    usage, prefix = ("current", "") if is_unified else ("usage_in_bytes", "total_")
    cached = sum(int(stat.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
    return limit - max(int(_read(f"{group}/memory.{usage}") or 0) - cached, 0)


def _cgroups(root: Path, controller: str) -> Iterator[tuple[str, bool]]:
    """The folders of this process's cgroup and of each visible one around it, each with whether it
    is of version 2. See cgroups(7)."""
    paths = {}  # by controller, which is "" in version 2
    for line in _read(f"{root}/proc/self/cgroup").splitlines():
        if len(fields := line.split(":", 2)) == 3:
            paths.update(dict.fromkeys(fields[1].split(","), _parts(fields[2])))
    # A controller is in only one hierarchy, which is the unified one unless another has it.
    is_unified = controller not in paths
    if (own := paths.get("" if is_unified else controller)) is None:
        return
    for line in _read(f"{root}/proc/self/mountinfo").splitlines():
        mount, _, details = line.partition(" - cgroup2 " if is_unified else " - cgroup ")
        if details and (is_unified or controller in details.split()[-1].split(",")):
            # A container mounts only the subtree below `top`.
            top, folder = (_parts(_unescaped(each)) for each in mount.split()[3:5])
            if own[: len(top)] == top:
                for depth in range(len(top), len(own) + 1):
                    yield os.path.join(root, *folder, *own[len(top) : depth]), is_unified


def _parts(path: str) -> list[str]:
    return [part for part in path.split("/") if part]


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


def _read(path: str) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""
