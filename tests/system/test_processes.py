import os

import pytest

from hamstream.system.processes import default_jobs, within_memory

from support import MIB

V1 = "4:memory:/box/job\n2:cpu,cpuacct:/box/job\n0::/\n"
V2 = "0::/box/job\n"


def machine(root, groups, files):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **tree}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n" if name in tree else text)
    return str(root)


@pytest.mark.parametrize(
    ("groups", "files", "jobs"),
    [
        ("", {}, 64),
        ("nonsense", {"cpu.max": "", "memory.max": "soon"}, 64),
        (V2, {"box/job/cpu.max": "max 100000", "box/job/memory.max": "max"}, 64),
        (V2, {"box/job/cpu.max": "250000 100000"}, 3),
        (V2, {"box/job/cpu.max": "800000 100000", "box/cpu.max": "20000 100000"}, 1),
        (V2, {"other/cpu.max": "100000 100000", "memory.max": 512 * MIB}, 4),
        (V2, {"box/memory.high": 20 * MIB}, 1),
        (V1, {"cpu/box/job/cpu.cfs_quota_us": -1, "cpu/box/job/cpu.cfs_period_us": 100000}, 64),
        (V1, {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        (V1, {"memory/box/job/memory.limit_in_bytes": 1024 * MIB}, 8),
        (V1, {"memory/memory.limit_in_bytes": 9223372036854771712}, 64),
    ],
)
def test_the_default_keeps_within_a_containers_limits(tmp_path, monkeypatch, groups, files, jobs):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert default_jobs(machine(tmp_path, groups, files)) == jobs


def test_larger_workers_are_fewer(tmp_path):
    root = machine(tmp_path, V2, {"memory.max": 1024 * MIB})
    assert [within_memory(8, each * MIB, root) for each in (10, 300, 5000)] == [8, 3, 1]
