"""How many workers this machine, or the container that we run in, has room for."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress

_WORKER_MEMORY = 128 << 20  # what one takes to mend a heavily damaged frame of the usual size


def default_jobs(root: str = "/") -> int:
    """One for each core that may be used, as far as memory goes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [
        *_limits(root, "", "cpu.max"),
        *_limits(root, "cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    allowed = [math.ceil(quota / period) for quota, period in quotas]
    return within_memory(min([cores or 1, *allowed]), _WORKER_MEMORY, root)


def within_memory(jobs: int, each: int, root: str = "/") -> int:
    """`jobs`, or fewer if that many workers of `each` bytes would pass a memory limit."""
    limits = [
        *_limits(root, "", "memory.max"),
        *_limits(root, "", "memory.high"),
        *_limits(root, "memory", "memory.limit_in_bytes"),
    ]
    return max(min([jobs, *(limit // each for (limit,) in limits)]), 1)


def _limits(root: str, controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for our control group and each one above it that sets a limit.

    `controller` is empty for version 2 of Linux's control groups, which has one tree for all.
    """
    path = "/"
    with suppress(OSError, ValueError):
        for line in _read(root, "proc/self/cgroup").splitlines():
            _, controllers, group = line.split(":", 2)
            path = group if controller in controllers.split(",") else path
    steps = path.split("/")
    for depth in range(len(steps)):
        folder = os.path.join(root, "sys/fs/cgroup", controller, *steps[: depth + 1])
        with suppress(OSError, ValueError):  # no such group here, or the word "max"
            numbers = [int(word) for name in files for word in _read(folder, name).split()]
            if min(numbers) > 0:
                yield numbers


def _read(folder: str, name: str) -> str:
    with open(os.path.join(folder, name), "rb") as file:
        return os.fsdecode(file.read())
