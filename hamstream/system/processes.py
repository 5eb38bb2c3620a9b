"""What the machine allows a process, whether another one runs, and a child that helps."""

import gc
import math
import os
import resource
import signal
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import pairwise

from hamstream.system.signals import ENDINGS, endings_held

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
    return max(min([jobs, *(limit // each for limit in _memory_limits(root))]), 1)


def memory_allowed(root: str = "/") -> int:
    """The least that the machine, the container and `ulimit` allow."""
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([machine, *_memory_limits(root), *(limit for limit in limits if limit > 0)])


def _memory_limits(root: str) -> list[int]:
    limits = [
        *_limits(root, "", "memory.max"),
        *_limits(root, "", "memory.high"),
        *_limits(root, "memory", "memory.limit_in_bytes"),
    ]
    return [limit for (limit,) in limits]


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


@cache
def machine_id() -> str:
    """A name that differs wherever process ids do: between hosts, and between containers."""
    space = ""
    with suppress(OSError):
        space = os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(os.fsencode(os.uname().nodename + space)):08x}"


def is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # no signal is sent
    except ProcessLookupError:
        return False
    return True


@contextmanager
def child_process(work: Callable[[], object], kept: Iterable[int]) -> Iterator[None]:
    """Run `work` in a fork, which no signal ends, for as long as the block lasts.

    It holds only the `kept` descriptors, so that a port or a pipe that the caller closes is closed.
    """
    with endings_held():
        if not (child := os.fork()):
            try:
                for ending in ENDINGS:
                    signal.signal(ending, signal.SIG_IGN)
                gc.freeze()  # the caller's garbage is not this process's to finalise
                for low, high in pairwise([-1, *sorted(kept), os.sysconf("SC_OPEN_MAX")]):
                    if low + 1 < high:  # an empty range at 0 would close them all
                        os.closerange(low + 1, high)
                work()
            finally:
                os._exit(0)
    try:
        yield
    finally:
        with suppress(ChildProcessError):  # with SIGCHLD ignored, its id may be a stranger's now
            if not os.waitpid(child, os.WNOHANG)[0]:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
