"""Spreads tasks over forked processes, keeping their results and their writes in order.

The row engine holds the GIL, so threads would gain nothing. No data passes between processes:
each worker reads its own frames, and writes them itself when its turn comes.
"""

import os
import pickle
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any, NoReturn, TypeVar

Task = TypeVar("Task")

Work = Generator[Any, Any, None]
"""Yields a question, and is sent the answer. May then yield again, to wait for its turn."""


def default_jobs() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def run_in_order(
    tasks: Iterable[Task], work: Callable[[Task], Work], answer: Callable[[Any], Any], jobs: int
) -> None:
    """Run `work` on each task in `jobs` processes, and `answer` here, in the order of the tasks.

    An answer of None abandons that task and all later ones. What follows a task's second yield
    runs only after the previous task has finished.
    """
    if jobs == 1:
        return _run_here(tasks, work, answer)
    waiting = iter(tasks)
    first = list(islice(waiting, jobs))
    if not first:
        return
    with ExitStack() as stack:
        busy = deque(_start(stack, first, work))
        stopped = False
        while busy:
            channel = busy.popleft()
            kind, value = channel.receive()
            if kind == "error":
                raise value
            if kind == "question":
                reply = None if stopped else answer(value)
                stopped = reply is None
                channel.send((reply, [] if stopped else list(islice(waiting, 1))))
                busy.append(channel)


def _run_here(
    tasks: Iterable[Task], work: Callable[[Task], Work], answer: Callable[[Any], Any]
) -> None:
    for steps in map(work, tasks):
        if (reply := answer(next(steps))) is None:
            return
        with suppress(StopIteration):
            steps.send(reply)
            next(steps)


class _Channel:
    def __init__(self, incoming: int, outgoing: int) -> None:
        self._incoming, self._outgoing = open(incoming, "rb"), open(outgoing, "wb")  # noqa: SIM115

    def send(self, message: object) -> None:
        self._outgoing.write(pickle.dumps(message))
        self._outgoing.flush()

    def receive(self) -> Any:
        try:
            return pickle.load(self._incoming)
        except (EOFError, pickle.UnpicklingError):
            raise ChildProcessError("a worker process was killed") from None

    def close(self) -> None:
        self._incoming.close()
        with suppress(OSError):
            self._outgoing.close()


def _start(stack: ExitStack, first: list[Task], work: Callable[[Task], Work]) -> Iterator[_Channel]:
    """Fork a worker for each of the first tasks. One byte goes round a ring of pipes: the turn."""
    ring = [os.pipe() for _ in first]
    os.write(ring[0][1], b"!")
    channels: list[_Channel] = []
    try:
        for number, task in enumerate(first):
            down, up = os.pipe(), os.pipe()
            channels.append(_Channel(up[0], down[1]))
            stack.callback(channels[-1].close)
            # A signal between the fork and the worker's own handlers would unwind it as the parent.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDINGS)
            try:
                if (pid := os.fork()) == 0:
                    turn = ring[number][0], ring[(number + 1) % len(ring)][1]
                    for fd in {fd for pipe in ring for fd in pipe}.difference(turn):
                        os.close(fd)
                    for channel in channels:
                        channel.close()
                    _serve(_Channel(down[0], up[1]), turn, task, work)
                stack.callback(_reap, pid)
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            os.close(down[0])
            os.close(up[1])
    finally:
        for pipe in ring:
            os.close(pipe[0])
            os.close(pipe[1])
    yield from channels


_ENDINGS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


def _serve(
    channel: _Channel, turn: tuple[int, int], task: Task, work: Callable[[Task], Work]
) -> NoReturn:
    try:
        # Only the parent ends a worker, and only once, so that it can remove a half-written file.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
        tasks = [task]
        while tasks:
            steps = work(tasks[0])
            channel.send(("question", next(steps)))
            reply, tasks = channel.receive()
            if reply is not None:
                with suppress(StopIteration):
                    steps.send(reply)
                    if not os.read(turn[0], 1):
                        raise ChildProcessError("a worker process was killed")
                    next(steps, None)
                    with suppress(BrokenPipeError):  # the next worker has no more to do
                        os.write(turn[1], b"!")
        channel.send(("done", None))
    except Exception as error:
        channel.send(("error", error))
    finally:
        os._exit(0)


def _reap(pid: int) -> None:
    os.kill(pid, signal.SIGTERM)
    with suppress(ChildProcessError):
        os.waitpid(pid, 0)
