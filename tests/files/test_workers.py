import os
import signal
import time

import pytest

from hamstream.files.disk.workers import run_in_order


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
