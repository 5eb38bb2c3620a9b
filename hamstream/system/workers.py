"""Spreads tasks over forked processes, keeping their results and their writes in order.

The row engine holds the GIL, so threads would gain nothing. No data passes between processes:
each worker reads its own frames, and writes them itself when its turn comes.
"""

import gc
import mmap
import os
import pickle
import select
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing, suppress
from itertools import chain, islice
from typing import Any, ClassVar, NoReturn, Self, TypeVar

from hamstream.system.signals import endings_held

_TICK = 0.2
_ROOM = 4 << 20  # for a thousand of the longest paths; a task has a few hundred files at most


class TemporaryNames:
    """The latest temporary names that one worker made up, in memory shared with its parent."""

    of_this_process: ClassVar["TemporaryNames | None"] = None

    def __init__(self) -> None:
        self._names = mmap.mmap(-1, _ROOM)

    def note(self, path: str) -> None:
        name, at = os.fsencode(path), self._names.tell()
        if at + len(name) + 2 <= _ROOM:
            # The first byte goes in last, so that a kill never leaves part of a name in the list.
            self._names[at + 1 : at + len(name) + 2] = name[1:] + b"\0\0"
            self._names[at] = name[0]
            self._names.seek(at + len(name) + 1)

    def forget(self) -> None:
        self._names[0] = 0
        self._names.seek(0)

    def remove(self) -> None:
        listed = self._names[: self._names.find(b"\0\0", 0)] if self._names[0] else b""
        for name in listed.split(b"\0"):
            with suppress(OSError):  # most have been given their real names already
                os.unlink(name)


Task = TypeVar("Task")

Work = Generator[Any, Any, None]
"""Yields a question, and is sent the answer. May then yield again, to wait for its turn."""


def run_in_order(
    tasks: Iterable[Task],
    work: Callable[[Task], Work],
    answer: Callable[[Any], Any],
    jobs: int,
    abandoned: Callable[[Any], object] = lambda question: None,
    tick: Callable[[], object] | None = None,
) -> None:
    """Run `work` on each task in `jobs` processes, and `answer` here, in the order of the tasks.

    An answer of None abandons that task and all later ones, whose questions go to `abandoned`.
    What follows a task's second yield runs only after the previous task has finished. If the
    system has no room for so many processes, fewer are used. While this process waits for a
    worker, it calls `tick` a few times a second.
    """
    waiting = iter(tasks)
    first = list(islice(waiting, jobs))
    waiting = chain(first, waiting)
    with ExitStack() as stack:
        busy = deque(_start_most(stack, len(first), work) if jobs > 1 else ())
        if not busy:
            return _run_here(waiting, work, answer)
        for channel, task in zip(busy, waiting, strict=False):
            channel.send([task])
        stopped = False
        while busy:
            channel = busy.popleft()
            while tick and not channel.speaks_within(_TICK):
                tick()
            kind, value = channel.receive()
            if kind == "error":
                raise value
            if kind == "question":
                if stopped:
                    abandoned(value)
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


class _WorkerPipe:
    """One end of a conversation between the parent and a worker."""

    def __init__(self, fd: int) -> None:
        self._incoming = open(fd, "rb")  # noqa: SIM115
        self._outgoing = open(fd, "wb", closefd=False)  # noqa: SIM115

    @classmethod
    def pair(cls) -> list[Self]:
        from socket import socketpair  # slow to load, and most commands never fork

        return [cls(end.detach()) for end in socketpair()]

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # the next `receive` says so
            self._outgoing.write(pickle.dumps(message))
            self._outgoing.flush()

    def speaks_within(self, seconds: float) -> bool:
        """Wait for a message. The two ends take turns, so none can be waiting in the buffer."""
        poll = select.poll()
        poll.register(self._incoming, select.POLLIN)
        return bool(poll.poll(1000 * seconds))

    def receive(self) -> Any:
        try:
            return pickle.load(self._incoming)
        except (EOFError, ConnectionError, pickle.UnpicklingError):
            raise ChildProcessError("a worker process was killed") from None

    def close(self) -> None:
        with suppress(OSError):
            self._outgoing.close()
        self._incoming.close()


def _start_most(stack: ExitStack, count: int, work: Callable[[Task], Work]) -> list[_WorkerPipe]:
    """`count` idle workers, or half as many each time that descriptors or processes run out."""
    if signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN:
        return []  # the system would forget a dead worker, and could give its id to a stranger
    while count:
        with suppress(OSError), ExitStack() as attempt:
            channels = _start(attempt, count, work)
            stack.push(attempt.pop_all())
            return channels
        count //= 2
    return []


def _start(stack: ExitStack, count: int, work: Callable[[Task], Work]) -> list[_WorkerPipe]:
    """Fork the workers. One byte goes round a ring of pipes, and whoever has it has the turn."""
    channels: list[_WorkerPipe] = []
    workers: dict[int, TemporaryNames] = {}
    stack.callback(_stop, workers, channels)
    with ExitStack() as handed_over:

        def pipe() -> tuple[int, int]:
            ends = os.pipe()
            for fd in ends:
                handed_over.callback(os.close, fd)
            return ends

        ring = [pipe() for _ in range(count)]
        os.write(ring[0][1], b"!")
        for number in range(count):
            temporaries = TemporaryNames()
            ours, theirs = _WorkerPipe.pair()
            channels.append(ours)
            # A signal between the fork and the worker's own handlers would unwind it as the parent.
            with closing(theirs), endings_held():
                if (pid := os.fork()) == 0:
                    turn = ring[number][0], ring[(number + 1) % count][1]
                    for fd in set(chain(*ring)).difference(turn):
                        os.close(fd)
                    for channel in channels:
                        channel.close()
                    _serve(theirs, turn, work, temporaries)
                workers[pid] = temporaries
    return channels


def _serve(
    channel: _WorkerPipe,
    turn: tuple[int, int],
    work: Callable[[Task], Work],
    temporaries: TemporaryNames,
) -> NoReturn:
    try:
        gc.freeze()  # or the collector would touch, and so copy, all that the parent holds
        TemporaryNames.of_this_process = temporaries
        # Only the parent ends a worker, and only once, so that it can remove a half-written file.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
        tasks = channel.receive()
        while tasks:
            temporaries.forget()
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


def _stop(workers: dict[int, TemporaryNames], channels: list[_WorkerPipe]) -> None:
    for pid in workers:
        os.kill(pid, signal.SIGTERM)
    # Python can miss a signal that comes just before a read. So hang up on all, and only then wait.
    for channel in channels:
        channel.close()
    for pid, temporaries in workers.items():
        with suppress(ChildProcessError):
            if os.WIFSIGNALED(os.waitpid(pid, 0)[1]):
                temporaries.remove()
