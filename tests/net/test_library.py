"""`hamstream.net`, as a program uses it."""

import os
import queue
import select
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from net_support import PATIENCE, Listener, wait_for
from set_support import grow

from hamstream import HamstreamError, RefusedError, net

from support import sample

DATA = sample(100_000)


@pytest.fixture(autouse=True)
def original(folder):
    Path("a").write_bytes(DATA)


@contextmanager
def receiving(*arguments, listen=0, **options):
    """Gives the receiver's address, and its result to come."""
    places = queue.Queue()

    def progress(news):
        if news.stage == "listening":
            places.put(news.subject)

    with ThreadPoolExecutor() as pool:
        result = pool.submit(
            net.receive, listen, *arguments, timeout=PATIENCE, progress=progress, **options
        )
        yield places.get(timeout=PATIENCE), result


@pytest.mark.parametrize(
    ("carrier", "status"),
    [
        ({}, "clean"),
        ({"two_way": True}, "clean"),
        ({"udp": True, "two_way": True}, "clean"),
        ({"udp": True}, "sent"),
    ],
    ids=str,
)
def test_a_file_crosses_in_silence(carrier, status, capfd):
    with receiving(Path("b"), **carrier) as (address, received):
        sent = net.send(Path("a"), address, **carrier)
    assert (sent.status, sent.files[0].bytes) == (status, len(DATA))
    assert received.result().status == "clean" and Path("b").read_bytes() == DATA
    assert capfd.readouterr() == ("", "")


def test_a_file_crosses_a_noisy_serial_line():
    with (
        Listener("relay", "--pty", "--to", "./far", "--ber", "1e-4", "--seed", 1, listen="./near"),
        receiving("b", listen=Path("far")) as (_, received),
    ):
        net.send("a", "./near")
    assert received.result().status == "corrected" and Path("b").read_bytes() == DATA


def test_a_folder_is_served_until_the_caller_says_so():
    stop = threading.Event()
    with receiving(into="in", udp=True, until=stop.is_set) as (address, received):
        try:
            sent = net.send(["a", "gone"], address, udp=True)
            wait_for(Path("in/a").exists)
        finally:
            stop.set()
    assert (sent.status, [file.status for file in sent.files]) == ("error", ["error", "sent"])
    assert [(file.path, file.status) for file in received.result().files] == [("in/a", "clean")]


def test_the_callers_own_files_are_neither_sent_nor_replaced():
    stop = threading.Event()
    grow({"log": 10, "mine": 10}, root="d")
    options = {"force": True, "own_files": "in/d/log", "until": stop.is_set}
    with receiving(into="in", udp=True, **options) as (address, _):
        try:
            grow({"log": 20}, root="in/d")
            net.send("d", address, udp=True, recursive=True, own_files="d/mine")
            wait_for(Path("in/d/log.1").exists)
        finally:
            stop.set()
    assert sorted(os.listdir("in/d")) == ["log", "log.1"] and os.path.getsize("in/d/log") == 20


def test_a_receiver_holds_no_descriptor_of_its_caller():
    stop, (reader, writer) = threading.Event(), os.pipe()
    with receiving(into="in", udp=True, until=stop.is_set):
        os.close(writer)
        has_ended = select.select([reader], [], [], PATIENCE)[0]
        stop.set()
    os.close(reader)
    assert has_ended


@pytest.mark.parametrize("options", [{"into": "in"}, {"output": "log", "live": True}], ids=str)
def test_serving_takes_no_signal(options):
    def handlers():
        return [signal.getsignal(number) for number in signal.Signals]

    before, seen = handlers(), []
    net.receive(0, udp=True, until=lambda: seen.append(handlers()) or True, **options)
    assert seen == [before] and handlers() == before


def test_the_sender_hears_that_nothing_was_stored():
    with (
        receiving("/dev/full") as (address, received),
        pytest.raises(HamstreamError, match="store"),
    ):
        net.send("a", address)
    assert isinstance(received.exception(), OSError)


def test_a_receiver_replaces_no_file():
    with pytest.raises(RefusedError):
        net.receive(0, "a", timeout=0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: net.send(["a", "a"], 1),
        lambda: net.send("a", 0),
        lambda: net.send("a", 1, live=True),
        lambda: net.send("a", 1, baud=9600),
        lambda: net.send("a", 1, udp=True, survive=0.9),
        lambda: net.send("a", "./tty", udp=True),
        lambda: net.send([], 1, udp=True),
        lambda: net.receive(0),
        lambda: net.receive(0, "b", until=bool),
        lambda: net.receive(0, into="in"),
        lambda: net.receive(0, "b", into="in", udp=True),
    ],
)
def test_a_bad_argument_does_nothing(call):
    with pytest.raises(ValueError):
        call()
    assert os.listdir() == ["a"]
