import os
import select
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from net_support import PATIENCE

from support import COMMAND, KIB, refusal, reports, sample

ENDS = ("--pty", "--listen", "./near", "--to", "./far")


@contextmanager
def cable(*flags):
    command = [*COMMAND, "relay", *ENDS, "--report", "noise", *map(str, flags)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as relay:
        try:
            assert relay.stderr.readline() == b"listening on ./near\n"
            yield
            relay.send_signal(signal.SIGTERM)
            assert relay.wait(PATIENCE) == 0
        finally:
            relay.kill()


@contextmanager
def opened(path):
    with open(os.open(path, os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0) as port:
        yield port


def write(port, data):
    while data:
        data = data[port.write(data) :]


def carry(data, source="near", sink="far"):
    with opened(source) as writer, opened(sink) as reader, ThreadPoolExecutor(1) as pool:
        pool.submit(write, writer, data)
        got = b""
        while len(got) < len(data):
            assert select.select([reader], [], [], PATIENCE)[0]
            got += reader.read(len(data))
        return got


def test_every_byte_crosses_both_ways_however_often_the_ends_are_opened(folder):
    data = sample(200 * KIB)
    with cable():
        for _ in range(2):
            assert carry(data) == data
            assert carry(data, "far", "near") == data
    assert os.listdir() == ["noise"]
    assert reports("noise")[0]["bytes_from_server"] == 2 * len(data)


def test_noise_rate_and_delay_apply(folder):
    with cable("--ber", 1, "--rate", "10K", "--delay", "200ms"):
        start = time.monotonic()
        assert carry(bytes(3 * KIB)) == b"\xff" * 3 * KIB
        assert time.monotonic() - start >= 0.45


def test_a_line_with_a_rate_runs_over_an_end_that_does_not_read(folder):
    with cable("--rate", "1M"), opened("near") as port:
        write(port, bytes(500 * KIB))
    assert reports("noise")[0]["overrun_bytes"] > 300 * KIB


@pytest.mark.parametrize("taken", ["near", "far"])
def test_a_path_that_is_taken_is_left_alone(taken, folder):
    Path(taken).write_text("mine")
    assert f"./{taken}: exists already" in refusal("relay", *ENDS, expect=4)
    assert os.listdir() == [taken]
    assert Path(taken).read_text() == "mine"


def test_what_took_the_place_of_a_link_is_not_removed(folder):
    with cable():
        os.unlink("far")
        os.symlink("mine", "far")
    assert os.readlink("far") == "mine"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--pty --udp --listen ./a --to ./b", "--pty cannot go with --udp"),
        ("--pty --listen ./a --to .//a", "feed itself"),
        ("--pty --listen 9000 --to ./b", "a path, such as ./near"),
        ("--listen ./a --to ./b", "needs --pty"),
        ("--pty --listen ./a --to ./b --report b", "an end of the cable"),
    ],
)
def test_wrong_usage_is_one_line(flags, words, folder):
    assert words in refusal("relay", *flags.split(), expect=2)
    assert not os.listdir()
