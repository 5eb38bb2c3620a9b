"""`send --udp --live` and `receive --udp --live`, as processes."""

import fcntl
import os
import signal
import socket
import subprocess
import termios
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from net_support import PATIENCE, Listener, bound, port_of, wait_for

from hamstream.oneway.sender import GATHER
from hamstream.oneway.wire.datagram import read_datagrams

from support import COMMAND, MIB, reports, run, sample


def receiver(*flags, **options):
    return Listener("receive", "--udp", "--live", "-o", "out", "--report", "got", *flags, **options)


@contextmanager
def sender(port):
    command = [*COMMAND, "send", "--udp", "--live", "--to", str(port)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as process:
        try:
            yield process
        finally:
            process.kill()


def arrives(data):
    wait_for(lambda: Path("out").exists() and Path("out").read_bytes() == data)


def test_lines_arrive_while_the_input_is_open_and_across_restarts(folder):
    with (
        receiver() as far,
        Listener("relay", "--udp", "--to", far.port, "--loss", "5%", "--seed", 1) as near,
    ):
        with sender(near.port) as first:
            first.stdin.write(b"one\nprompt> ")
            arrives(b"one\nprompt> ")
        for line in (b"two\n", b"three\n"):
            run("send", "--udp", "--live", "--to", near.port, stdin=line)
        arrives(b"one\nprompt> two\nthree\n")
        far.stop()
        assert far.said.count("follows half a line") == 1
    assert sorted(line["truncated"] for line in reports("got")) == [False, False, True]


def test_lines_that_come_close_together_share_a_passage():
    with bound(socket.SOCK_DGRAM) as far, sender(port_of(far)) as near:
        near.stdin.write(b"begun\n")
        heard, began = [far.recv(2000)], time.monotonic()
        for _ in range(30):
            near.stdin.write(b"line\n")
            time.sleep(0.05)
        near.stdin.close()
        assert near.wait(PATIENCE) == 0
        most = (time.monotonic() - began) / GATHER + 3
        far.setblocking(False)
        with suppress(BlockingIOError):
            while True:
                heard.append(far.recv(2000))
    assert len({packet.head.number for packet in read_datagrams(heard)}) <= most


def test_an_end_that_comes_after_the_last_line_is_sent_too(folder):
    with receiver() as far, sender(far.port) as near:
        near.stdin.write(b"one\n")
        arrives(b"one\n")
        time.sleep(0.3)
        near.stdin.close()
        far.wait_to_say("its log ended")


def test_a_short_rate_gets_long_passages():
    with bound(socket.SOCK_DGRAM) as far:
        run("send", "--udp", "--live", "--rate", "20K", "--to", port_of(far), stdin=sample(9000))
        heads = [packet.head for packet in read_datagrams([far.recv(2000) for _ in range(5)])]
    assert max(head.shape.rows * head.shape.width for head in heads) > 8000


def test_an_interrupted_sender_sends_what_it_has_read(folder):
    with receiver() as far, sender(far.port) as near:
        near.stdin.write(b"one\n")
        arrives(b"one\n")
        time.sleep(0.7)
        lines = b"".join(b"line %d\n" % n for n in range(5000)) + b"and a half"
        near.stdin.write(lines)
        wait_for(lambda: not any(fcntl.ioctl(near.stdin, termios.FIONREAD, bytes(4))))
        time.sleep(0.05)
        near.send_signal(signal.SIGTERM)
        arrives(b"one\n" + lines)


@pytest.mark.parametrize("salvage", [False, True])
def test_a_late_receiver_names_what_it_missed(folder, salvage):
    with receiver() as first, sender(first.port) as near:
        near.stdin.write(b"x" * 4999 + b"\n")
        arrives(b"x" * 4999 + b"\n")
        time.sleep(0.7)  # or the next receiver would hear the rest of this passage's datagrams
        first.stop()
        with receiver("-f", *["--salvage"] * salvage, listen=first.port) as second:
            second.wait_to_say("missed 4.88 KiB at byte 0")
            near.stdin.write(b"two\n")
            arrives(bytes(5000 * salvage) + b"two\n")


def test_bulk_and_a_timeout_that_ends_the_receiver(folder):
    with receiver("--timeout", 5) as far:
        run("send", "--udp", "--live", "--to", far.port, stdin=sample(6 * MIB))
        assert far.process.wait(PATIENCE) == 0
    assert Path("out").read_bytes() == sample(6 * MIB)


def test_no_log_replaces_nothing(folder):
    Path("out").write_bytes(b"old")
    with receiver("-f", "--timeout", 0.2) as far:
        assert far.process.wait(PATIENCE) == 1
    assert Path("out").read_bytes() == b"old"


@pytest.mark.parametrize(
    "rotate",
    [os.unlink, lambda name: os.rename(name, f"{name}.1"), lambda name: os.truncate(name, 0)],
    ids=["deleted", "renamed", "emptied"],
)
def test_a_log_can_be_rotated(folder, rotate):
    with receiver() as far:
        run("send", "--udp", "--live", "--to", far.port, stdin=b"before\n")
        wait_for(lambda: Path("got").read_bytes())
        rotate("out")
        os.truncate("got", 0)
        run("send", "--udp", "--live", "--to", far.port, stdin=b"after\n")
        arrives(b"after\n")
        far.stop()
    assert [line["bytes"] for line in reports("got")] == [6]
