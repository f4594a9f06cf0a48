import os
import resource
from types import SimpleNamespace

import psutil
import pytest
from qiskit import QuantumCircuit

from qiskit_nmc import NMCEstimator
from qiskit_nmc.primitives.estimator import prepare
from qiskit_nmc.runtime import limits

GB = 2**30
UNLIMITED_V1 = 9223372036854771712
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)


@pytest.fixture
def host(tmp_path, monkeypatch):
    """64 cores and 256 GB free, for a process with 1 GB resident and 3 GB of addresses."""
    for name in [name for name in os.environ if name.startswith(("SLURM_", "OMP_"))]:
        monkeypatch.delenv(name)
    process = SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=GB, vms=3 * GB, data=2 * GB))
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=256 * GB))
    monkeypatch.setattr(psutil, "Process", lambda: process)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (resource.RLIM_INFINITY,) * 2)

    def measure(groups="", mounts="", files=None):
        files = {f"sys/fs/cgroup/{name}": text for name, text in (files or {}).items()}
        files |= {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return limits.available_cores(), 2 * limits.default_memory() / GB

    return measure


def test_a_host_without_cgroups_is_all_available(host):
    assert host() == (64, 256)


def test_the_tightest_enclosing_group_counts_in_version_2(host):
    files = {
        "slurm/memory.max": 100 * GB,
        "slurm/memory.current": 50 * GB,
        "slurm/cpu.max": "800000 100000",
        "slurm/job/memory.max": 4 * GB,
        "slurm/job/memory.current": GB,
        "slurm/job/cpu.max": "250000 100000",
        "slurm/job/step/memory.max": "max",
        "slurm/job/step/memory.current": GB // 2,
        "slurm/job/step/cpu.max": "max 100000",
    }
    assert host("0::/slurm/job/step", V2, files) == (3, 3)


def test_the_tightest_enclosing_group_counts_in_version_1(host):
    files = {
        "memory/job/memory.limit_in_bytes": 4 * GB,
        "memory/job/memory.usage_in_bytes": 3 * GB,
        "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
        "memory/job/step/memory.limit_in_bytes": UNLIMITED_V1,
        "memory/job/step/memory.usage_in_bytes": GB,
        "cpu,cpuacct/other/cpu.cfs_quota_us": 200000,
        "cpu,cpuacct/other/cpu.cfs_period_us": 50000,
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
    }
    groups = "4:memory:/job/step\n3:cpuset:/\n1:cpu,cpuacct:/other\n0::/"
    assert host(groups, V1.format("/"), files) == (4, 2)


def test_a_container_sees_its_own_group_at_the_mount_point(host):
    files = {
        "memory/memory.limit_in_bytes": UNLIMITED_V1,
        "memory/memory.usage_in_bytes": GB,
        "memory/memory.stat": f"hierarchical_memory_limit {8 * GB}",
        "cpu,cpuacct/cpu.cfs_quota_us": 50000,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
    }
    groups = "4:memory:/docker/a b\n1:cpu,cpuacct:/docker/a b"
    assert host(groups, V1.format(r"/docker/a\040b"), files) == (1, 7)


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({"memory.stat": f"anon {7 * GB}"}, 1),
        (
            {"memory.stat": f"shmem {GB}\nactive_file {GB}\ninactive_file {4 * GB}"},
            6,
        ),
        ({"memory.high": 15 * GB // 2}, 0.5),
        ({"memory.current": 9 * GB}, 1 / 32),
    ],
)
def test_memory_in_use_counts_unless_it_can_be_reclaimed(host, files, free):
    full = {"memory.max": 8 * GB, "memory.current": 7 * GB}
    assert host("0::/", V2, full | files)[1] == free


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"OMP_NUM_THREADS": "1"}, (1, 256)),
        ({"OMP_NUM_THREADS": " 4,2"}, (4, 256)),
        ({"OMP_NUM_THREADS": "999"}, (64, 256)),
        (
            {"OMP_NUM_THREADS": "many", "SLURM_MEM_PER_NODE": "0"},
            (64, 256),
        ),
        ({"SLURM_CPUS_ON_NODE": "8", "SLURM_MEM_PER_NODE": "4096"}, (8, 3)),
        (
            {"SLURM_CPUS_PER_TASK": "2", "SLURM_MEM_PER_CPU": "3072"},
            (2, 5),
        ),
    ],
)
def test_the_environment_limits_the_job(host, monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert host() == expected


@pytest.mark.parametrize(("limited", "free"), [(resource.RLIMIT_AS, 2), (resource.RLIMIT_DATA, 3)])
def test_ulimit_counts_less_what_is_mapped(host, monkeypatch, limited, free):
    none = resource.RLIM_INFINITY
    monkeypatch.setattr(resource, "getrlimit", lambda k: (5 * GB if k == limited else none, none))
    assert host()[1] == free


@pytest.mark.parametrize("method", ["auto", "pauli", "markov"])
def test_a_small_pub_runs_in_a_full_container(host, method):
    host("0::/", V2, {"memory.max": GB, "memory.current": GB, "cpu.max": "200000 100000"})
    estimator, circuit = NMCEstimator(method=method, seed=1), QuantumCircuit(2)
    circuit.x(0)
    settings = prepare(estimator, []).settings
    assert (settings.threads, settings.max_memory) == (2, 2**24)
    data = estimator.run([(circuit, "IZ")]).result()[0].data
    assert abs(data.evs + 1) <= 5 * data.stds + 1e-9
