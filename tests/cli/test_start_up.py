"""Each command in a fresh interpreter, since a fork that has loaded all hides a bad lazy import."""

from pathlib import Path

import pytest
from net_support import Listener, exchange, tcp_server, transfer, tunnel, wait_for

from support import overwrite, rot, run, sample

DATA = sample(50_000)


@pytest.fixture(autouse=True)
def fresh(folder, monkeypatch):
    monkeypatch.setattr("forking.ENABLED", False)
    Path("d").mkdir()
    Path("d/a").write_bytes(DATA)


@pytest.mark.parametrize("flags", [(), ("--live",)], ids=str)
def test_a_pipe(flags):
    protected = run("protect", *flags, stdin=DATA).stdout
    damaged = run("damage", "--ber", "1e-5", "--seed", 1, stdin=protected).stdout
    assert run("recover", stdin=damaged).stdout == DATA


@pytest.mark.parametrize(
    ("protecting", "parity", "harmed"),
    [
        ("-r d --exclude *.log", "d/a.ham", "d/a.ham"),
        ("--sidecar d/a", "d/a.hamp", "d/a"),
        ("--set d", "d.hamset", "d/a"),
    ],
)
def test_an_archive(protecting, parity, harmed):
    run("protect", *protecting.split())
    run("info", parity)
    rot(harmed, overwrite(9000, b"rot"))
    run("verify", parity, expect=3)
    run("repair", parity)
    run("repair", "--undo", parity)


@pytest.mark.parametrize("flags", [(), ("--two-way",)], ids=str)
def test_a_transfer(flags):
    transfer(DATA, sending=flags)


def test_a_folder_sent_one_way():
    with Listener("receive", "--udp", "--into", "inbox") as far:
        run("send", "-r", "d", "--udp", "--to", far.port)
        wait_for(Path("inbox/d/a").exists)


def test_a_log_sent_one_way():
    with Listener("receive", "--udp", "--live", "-o", "out") as far:
        run("send", "--udp", "--live", "--to", far.port, stdin=b"line\n")
        wait_for(lambda: Path("out").exists() and Path("out").read_bytes() == b"line\n")


def test_a_tunnel():
    with tcp_server() as echo, tunnel(echo) as (near, _, _):
        assert exchange(near.port, DATA) == DATA


@pytest.mark.parametrize(
    "line",
    [
        "demo",
        "simulate --frames 1 --frame-size 4K --ber 1e-3",
        "code show 7,4",
        "code check 7,4",
        "code encode 7,4 1011",
        "code decode 7,4 0000000",
        "code trace 7,4 1011 --flip 3",
    ],
)
def test_the_lab(line):
    run(*line.split())
