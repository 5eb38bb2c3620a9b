"""Commands whose standard streams are closed, or have no reader."""

import os
import subprocess
from pathlib import Path

import pytest

import hamstream

from support import COMMAND, sample

TEXT = ["--help", "--version", "code show 72,64", "info a.ham"]
DATA = [
    "verify -q a.ham --report -",
    "protect a -o -",
    "recover a.ham -o -",
    "protect --live a -o -",
    "damage a --ber 1e-3 -o -",
]


@pytest.fixture(autouse=True)
def files(folder):
    Path("a").write_bytes(sample(5000))
    Path("a.ham").write_bytes(hamstream.protect(sample(5000)))


@pytest.fixture
def unread():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def ending(line, **options):
    done = subprocess.run([*COMMAND, *line.split()], stderr=subprocess.PIPE, timeout=120, **options)
    return done.returncode, done.stderr.decode()


@pytest.mark.parametrize("line", TEXT + DATA)
def test_a_reader_that_left_ends_the_command_quietly(line, unread):
    assert ending(line, stdout=unread) == (4, "")


@pytest.mark.parametrize("line", TEXT + DATA)
def test_a_closed_stdout_takes_text_but_never_data(line):
    assert ending(line, preexec_fn=lambda: os.close(1)) == (4 * (line in DATA), "")


def test_a_closed_stdin_is_not_taken_for_empty_data():
    code, said = ending("protect -o b.ham", preexec_fn=lambda: os.close(0))
    assert (code, said.count("\n"), os.path.exists("b.ham")) == (4, 1, False)


def test_a_broken_report_pipe_is_not_blamed_on_stdout(unread):
    line = f"verify -q a.ham --report /dev/fd/{unread}"
    code, said = ending(line, pass_fds=[unread], stdout=subprocess.DEVNULL)
    assert code == 4
    assert "Broken pipe" in said
    assert "stdout" not in said
