"""Memory and cores under control groups, on made-up trees of both versions."""

import os
from types import SimpleNamespace

import psutil
import pytest

import wnv_env
from wnv_env import InputError
from wnv_env.guards import quotas
from wnv_env.scenario import memory
from wnv_training.bench import workers

GB = 10**9
V1, V2 = "5:cpu,cpuacct:/slurm/job/step\n4:memory:/slurm/job/step\n0::/", "0::/slurm/job/step"
SLURM_V2 = {
    "slurm/job/step/memory.max": "max",
    "slurm/job/step/memory.current": GB,
    "slurm/job/step/cpu.max": "max 100000",
    "slurm/job/memory.max": 5 * GB,
    "slurm/job/memory.current": 4 * GB,  # a sibling step has most of it
    "slurm/job/memory.stat": f"anon {3 * GB}\nactive_file {GB // 4}\ninactive_file {3 * GB // 4}",
    "slurm/job/cpu.max": "750000 100000",
    "slurm/memory.max": 90 * GB,
    "slurm/memory.current": 50 * GB,
    "slurm/cpu.max": "2000000 100000",
}
SLURM_V1 = {
    "memory/slurm/job/step/memory.limit_in_bytes": 2**63 - 4096,
    "memory/slurm/job/step/memory.usage_in_bytes": GB,
    "memory/slurm/job/memory.limit_in_bytes": 5 * GB,
    "memory/slurm/job/memory.usage_in_bytes": 4 * GB,
    "memory/slurm/job/memory.stat": f"inactive_file 7\ntotal_inactive_file {GB}",
    "cpu/slurm/job/step/cpu.cfs_quota_us": -1,
    "cpu/slurm/job/step/cpu.cfs_period_us": 100_000,
    "cpu/slurm/job/cpu.cfs_quota_us": 375_000,
    "cpu/slurm/job/cpu.cfs_period_us": 50_000,
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Return a function that puts us in control groups, on a machine with 36 cores and 100 GB free."""
    monkeypatch.setattr(quotas, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(quotas, "_TREE", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(36), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))

    def build(membership, files):
        for name, contents in (files | {"cgroup": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{contents}\n")

    return build


@pytest.mark.parametrize(
    ("membership", "files", "free_gb", "cores"),
    [
        (V2, SLURM_V2, 2, 8),
        (V1, SLURM_V1, 2, 8),
        (V2, SLURM_V2 | {"slurm/memory.current": 89 * GB}, 1, 8),  # other jobs fill the group above
        (V2, SLURM_V2 | {"slurm/job/step/memory.high": 2 * GB}, 1, 8),
        (V2, SLURM_V2 | {"slurm/job/memory.current": 7 * GB}, 0, 8),
        ("0::/other", SLURM_V2, 100, 36),
        ("0::/", {"memory.max": 3 * GB, "memory.current": GB, "cpu.max": "50000 100000"}, 2, 1),
        (  # a container that is told the host's name for its group, but sees that group as the top
            "4:memory:/docker/abc",
            {"memory/memory.limit_in_bytes": 3 * GB, "memory/memory.usage_in_bytes": GB},
            2,
            36,
        ),
        ("", {}, 100, 36),
    ],
)
def test_the_tightest_group_decides(machine, membership, files, free_gb, cores):
    machine(membership, files)
    assert (quotas.shared_bytes(), quotas.cores()) == (free_gb * GB, cores)


def test_a_batch_beyond_a_nested_limit_is_refused(machine):
    machine(V2, SLURM_V2)
    with pytest.raises(InputError, match=r"only 2\.0 GB is free"):
        wnv_env.batch_env("kelly/dynamic", 20, **{"operators.users": 100_000})


def test_workers_keep_within_cores_and_memory_unless_asked_for(machine):
    machine(V2, {"slurm/cpu.max": "800000 100000"})
    assert [workers.count(None, jobs, 0) for jobs in (3, 50)] == [3, 8]
    machine(V2, SLURM_V2)
    with pytest.warns(UserWarning, match="So only"):
        assert [workers.count(None, 50, each) for each in (0, GB // 2, 9 * GB)] == [5, 2, 1]
    with pytest.warns(UserWarning, match="give --workers 5"):
        assert workers.count(12, 50, 0) == 12


def test_the_number_on_offer_fits_every_task_also_when_some_memory_has_gone(monkeypatch):
    needs = [(wnv_env.load_scenario("kelly", **{"operators.users": users}), 2) for users in (1000, 3000)]
    monkeypatch.setattr(memory, "free_bytes", lambda: GB)
    with pytest.raises(InputError, match="or less") as caught:
        memory.check_each(needs, 10_000, "episodes")
    monkeypatch.setattr(memory, "free_bytes", lambda: GB * 85 // 100)
    memory.check_each(needs, caught.value.most, "episodes")
    with pytest.raises(InputError, match="or less"):
        memory.check_each(needs, caught.value.most * 5 // 4, "episodes")
