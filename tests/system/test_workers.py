import errno
import os
import resource
import signal
import time
from pathlib import Path

import pytest

from hamstream.disk.output import Output, SyncGroup
from hamstream.system.workers import run_in_order


@pytest.mark.parametrize("jobs", [1, 2, 5])
@pytest.mark.parametrize("stop_at", [0, 3, 11, None])
def test_answers_and_turns_keep_the_order(tmp_path, jobs, stop_at):
    asked, log = [], tmp_path / "log"
    log.touch()

    def work(task):
        time.sleep(0.003 * (task % 3))
        reply = yield task
        yield
        with log.open("a") as file:
            file.write(f"{reply} ")

    def answer(task):
        asked.append(task)
        return None if task == stop_at else task * 2

    run_in_order(range(12), work, answer, jobs)
    done = 12 if stop_at is None else stop_at
    assert asked == list(range(min(done + 1, 12)))
    assert log.read_text().split() == [str(task * 2) for task in range(done)]


@pytest.mark.parametrize("failing", [0, 4, 7])
def test_an_error_in_a_turn_reaches_the_caller(failing):
    def work(task):
        yield task
        yield
        if task == failing:
            raise OSError(28, "full")

    with pytest.raises(OSError, match="full"):
        run_in_order(range(8), work, lambda task: True, 3)


def test_a_killed_worker_is_an_error_and_not_a_hang():
    def work(task):
        yield task
        if task == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        yield

    with pytest.raises(ChildProcessError):
        run_in_order(range(8), work, lambda task: True, 3)


def pids_of_workers(jobs):
    """Run tasks that take turns, insist that each is answered in order, and say who ran them."""
    answered = []

    def work(task):
        yield task, os.getpid()
        yield

    run_in_order(range(80), work, lambda found: answered.append(found) or True, jobs)
    assert [task for task, _ in answered] == list(range(80))
    return {pid for _, pid in answered}


def test_with_sigchld_ignored_there_is_no_worker_whose_id_a_stranger_could_get():
    usual = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        assert pids_of_workers(3) == {os.getpid()}
        assert signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGCHLD, usual)


def test_the_parent_ticks_while_it_waits():
    def work(task):
        time.sleep(0.5)
        yield task

    ticks = []
    run_in_order(range(2), work, lambda task: True, 2, tick=lambda: ticks.append(os.getpid()))
    assert set(ticks) == {os.getpid()}


@pytest.mark.parametrize("spare", [1, 3, 5, 40])
def test_few_descriptors_mean_fewer_workers(spare):
    before, usual = os.listdir("/dev/fd"), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(map(int, before)) + spare, usual[1]))
    try:
        pids = pids_of_workers(64)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, usual)
    assert len(pids) > 1 or spare < 40
    assert os.listdir("/dev/fd") == before


@pytest.mark.parametrize("room", [0, 1, 5])
def test_a_fork_that_fails_means_fewer_workers(monkeypatch, room):
    fork, waitpid, alive = os.fork, os.waitpid, set()

    def scarce_fork():
        if len(alive) == room:
            raise BlockingIOError(errno.EAGAIN, "no more processes")
        alive.add(pid := fork())
        return pid

    monkeypatch.setattr(os, "fork", scarce_fork)
    monkeypatch.setattr(os, "waitpid", lambda pid, flags: alive.remove(pid) or waitpid(pid, flags))
    assert len(pids_of_workers(8) - {os.getpid()}) == min(room, 4)
    assert not alive


def test_a_killed_worker_leaves_no_temporary_files(folder):
    def work(task):
        with SyncGroup() as group:
            for name in ("a", "longer") if task % 2 else ("b",):
                with Output(f"{name}{task}") as output:
                    output.commit(group=group)
            if task == 5:
                os.kill(os.getpid(), signal.SIGKILL)
            group.commit()
        yield task

    with pytest.raises(ChildProcessError):
        run_in_order(range(6), work, lambda task: True, 2)
    assert sorted(os.listdir()) == ["a1", "a3", "b0", "b2", "b4", "longer1", "longer3"]


def test_workers_that_miss_their_signal_still_end(folder):
    def work(task):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        signal.signal(signal.SIGALRM, lambda *_: os._exit(Path("hung").touch() or 1))
        signal.alarm(30)
        yield task
        yield

    def answer(task):
        return 1 / (task - 4)

    with pytest.raises(ZeroDivisionError):
        run_in_order(range(9), work, answer, 3)
    assert not os.listdir()
