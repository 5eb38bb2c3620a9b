"""`send`, `receive` and `tunnel` on serial devices and two-way UDP, as processes."""

import os
import re
import select
import signal
import socket
import subprocess
import termios
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from net_support import (
    PATIENCE,
    Listener,
    bound,
    connect,
    exchange,
    port_of,
    read_all,
    tcp_server,
    wait_for,
)

from hamstream.disk.source import Source
from hamstream.link import Role, Settings
from hamstream.net.transfer.link import send_over_link
from hamstream.net.transfer.wire import Packer
from hamstream.report import UncorrectableError
from hamstream.sockets.address import Address

from support import COMMAND, KIB, MIB, refusal, reports, run, sample

ROUGH = ("--ber", 1e-3, "--slip", 1e-4, "--burst", 64, "--burst-every", "16K", "--seed", 1)


def cable(*noise):
    return Listener("relay", "--pty", "--to", "./far", *noise, listen="./near")


@contextmanager
def sending(*flags, to="./near"):
    command = [*COMMAND, "send", "--to", str(to), *map(str, flags)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as sender:
        try:
            yield sender
        finally:
            sender.kill()


def under_way(sender):
    """Give a sender some of its input, and wait until the receiver has written that."""
    sender.stdin.write(b"begun")
    sender.stdin.flush()
    wait_for(lambda: any(path.stat().st_size for path in Path().glob(".hamstream-*")))


def settings_of(path):
    with open(os.open(path, os.O_RDWR | os.O_NOCTTY), "rb") as port:
        return termios.tcgetattr(port)


@pytest.mark.parametrize("size", [0, 300 * KIB])
def test_a_file_crosses_a_rough_cable(folder, size):
    Path("in").write_bytes(sample(size))
    with cable(*ROUGH):
        before = settings_of("near"), settings_of("far")
        flags = ("-o", "out", "--report", "got", "--baud", 57600)
        with Listener("receive", *flags, listen="./far") as receiver:
            assert settings_of("far")[5] == termios.B57600
            run("send", "in", "--to", "./near", "--baud", 57600, "--report", "sent")
            assert receiver.process.wait(PATIENCE) == 0
        assert (settings_of("near"), settings_of("far")) == before
    assert Path("out").read_bytes() == sample(size)
    for line in (*reports("got"), *reports("sent")):
        assert line["bytes"] == size < line["wire_bytes"]
        assert not size or (line["resent_bytes"] and line["corrected_bits"])


def test_the_sender_may_come_first_to_a_console_that_chatters_and_echoes(folder):
    with cable(), open(os.open("far", os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0) as console:
        settings = termios.tcgetattr(console)
        settings[3] |= termios.ECHO
        termios.tcsetattr(console, termios.TCSANOW, settings)
        with sending() as sender:
            console.read(1)
            console.write(b"login: ")
            with Listener("receive", "-o", "out", listen="./far") as receiver:
                sender.communicate(sample(50 * KIB), PATIENCE)
                assert (sender.returncode, receiver.process.wait(PATIENCE)) == (0, 0)
    assert Path("out").read_bytes() == sample(50 * KIB)


def test_a_dead_line_fails_both_ends_and_keeps_the_old_file(folder):
    Path("out").write_text("old")
    with (
        cable() as relay,
        Listener("receive", "-fo", "out", "--timeout", 4, listen="./far") as receiver,
        sending("--timeout", 4) as sender,
    ):
        under_way(sender)
        relay.process.send_signal(signal.SIGSTOP)
        assert b"no answer" in sender.communicate(b"more", PATIENCE)[1]
        assert (sender.returncode, receiver.process.wait(PATIENCE)) == (4, 1)
    assert Path("out").read_text() == "old"


def test_an_unplugged_device_is_named_by_everyone_who_used_it(folder):
    with (
        cable() as relay,
        Listener("receive", "-o", "out", "--salvage", listen="./far") as receiver,
        sending() as sender,
    ):
        under_way(sender)
        relay.stop()
        assert (sender.wait(PATIENCE), receiver.process.wait(PATIENCE)) == (4, 1)
        assert b"./near: the device has gone" in sender.stderr.read()
        assert "./far: the device has gone" in receiver.said
    assert Path("out").read_bytes() == b"begun"
    with (
        cable() as relay,
        Listener("tunnel", "exit", "--to", 9, listen="./far") as far,
        Listener("tunnel", "enter", "--to", "./near") as near,
    ):
        relay.stop()
        for end in (near, far):
            assert end.process.wait(PATIENCE) == 4 and "the device has gone" in end.said


def test_an_interrupted_sender_tells_the_receiver_at_once(folder):
    with cable(), Listener("receive", "-o", "out", listen="./far") as receiver, sending() as sender:
        under_way(sender)
        sender.send_signal(signal.SIGINT)
        assert (sender.wait(PATIENCE), receiver.process.wait(PATIENCE)) == (130, 1)
        assert "was stopped" in receiver.said and not os.path.exists("out")


def test_a_second_sender_never_adds_to_the_firsts_file(folder):
    with cable(), Listener("receive", "-o", "out", listen="./far") as receiver:
        with sending() as first:
            under_way(first)
        with sending() as second:
            assert receiver.process.wait(PATIENCE) == 1 and "restarted" in receiver.said
            with Listener("receive", "-o", "out", listen="./far"):
                second.communicate(b"second", PATIENCE)
    assert (second.returncode, Path("out").read_bytes()) == (0, b"second")


@pytest.mark.parametrize("carrier", [(), ("--udp",)], ids=["tcp", "udp"])
def test_two_way_mends_what_no_code_could(folder, carrier):
    Path("in").write_bytes(sample(MIB))
    noise = ("--loss", 0.3, "--reorder", 0.05, "--duplicate", 0.05) if carrier else ROUGH
    told = (*carrier, "--two-way") if carrier else ()
    with (
        Listener("receive", "-o", "out", *told) as far,
        Listener("relay", "--to", far.port, "--report", "noise", *carrier, *noise) as relay,
    ):
        run("send", "in", "--to", relay.port, "--two-way", *carrier)
        assert far.process.wait(PATIENCE) == 0
        assert carrier or wait_for(lambda: reports("noise"))[0]["ended"] == "closed"
    assert Path("out").read_bytes() == sample(MIB)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_reaches_a_two_way_sender(folder):
    Path("in").write_bytes(bytes(24 * MIB))
    with Listener("receive", "-o", "/dev/full") as far:
        assert "No space left" in refusal("send", "in", "--two-way", "--to", far.port, expect=4)
        assert far.process.wait(PATIENCE) == 4


@pytest.mark.parametrize("carrier", ["serial", "udp"])
def test_a_tunnel_outlives_the_restart_of_either_end(folder, carrier):
    with tcp_server() as echo, ExitStack() as running:
        if carrier == "serial":
            running.enter_context(cable(*ROUGH))
        flags = ("--udp",) * (carrier == "udp")

        def start(end, to, listen):
            return running.enter_context(Listener("tunnel", end, "--to", to, *flags, listen=listen))

        far = start("exit", echo, 0 if flags else "./far")
        way_in, way_out = (far.port, far.port) if flags else ("./near", "./far")
        near = start("enter", way_in, 0)
        for old, again in ((far, ("exit", echo, way_out)), (near, ("enter", way_in, near.port))):
            with connect(near.port) as link:
                link.sendall(b"k")
                assert link.recv(1) == b"k"
                old.process.kill()
                old.process.wait()
                start(*again)
                assert exchange(near.port, sample(50 * KIB)) == sample(50 * KIB)
                with pytest.raises(ConnectionResetError):
                    read_all(link)


def test_an_entrance_reaches_a_serial_exit_through_a_tcp_bridge(folder):
    def bridge(caller):
        with open(os.open("near", os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0) as port:
            termios.tcflush(port, termios.TCIFLUSH)
            while True:
                if port in select.select([caller, port], [], [])[0]:
                    caller.sendall(port.read(4096) or b"")
                elif not port.write(caller.recv(512)):
                    return

    with (
        cable(),
        tcp_server() as echo,
        Listener("tunnel", "exit", "--to", echo, listen="./far"),
        tcp_server(bridge) as port,
        Listener("tunnel", "enter", "--to", port) as near,
    ):
        assert exchange(near.port, b"hello") == b"hello"


def cut(file):
    file.truncate(0)


def append(file):
    file.seek(0, os.SEEK_END)
    file.write(b"more")


def rewrite_and_append(file):
    file.write(b"new")
    append(file)


@pytest.mark.parametrize("change", [cut, rewrite_and_append, append])
@pytest.mark.parametrize(
    ("theirs", "ours"),
    [((), ()), ((), ("--two-way",)), (("--udp", "--timeout", 3), ("--udp",))],
    ids=["plain", "two-way", "one-way"],
)
def test_a_file_that_changes_while_it_is_sent_may_only_grow(folder, theirs, ours, change):
    Path("in").write_bytes(bytes(40 * MIB))
    with (
        Listener("receive", "-o", "out", *theirs) as far,
        sending("in", "--rate", "8M", *ours, to=far.port) as sender,
    ):
        wait_for(lambda: any(path.stat().st_size for path in Path().glob(".hamstream-*")))
        with open("in", "r+b") as file:
            change(file)
        codes = sender.wait(PATIENCE), far.process.wait(PATIENCE)
        if change is append:
            assert codes == (0, 0) and Path("out").read_bytes() == Path("in").read_bytes()
        else:
            assert codes == (4, 1) and not os.path.exists("out")
            assert b"changed while" in sender.stderr.read()


def test_junk_over_udp_gets_no_answer():
    with (
        tcp_server() as echo,
        Listener("tunnel", "exit", "--udp", "--to", echo) as far,
        Listener("tunnel", "enter", "--udp", "--to", far.port) as near,
        bound(socket.SOCK_DGRAM) as stranger,
    ):
        for size in (0, 1, 36, 116, 1232, 9000):
            stranger.sendto(sample(size), ("127.0.0.1", far.port))
        assert exchange(near.port, sample(MIB)) == sample(MIB)
        stranger.setblocking(False)
        with pytest.raises(BlockingIOError):
            stranger.recv(1)


def test_a_file_whose_hash_is_wrong_is_not_stored(folder, monkeypatch):
    piece = Packer.piece
    monkeypatch.setattr(Packer, "piece", lambda *given: piece(*given).replace(b"right", b"wrong"))
    Path("in").write_bytes(b"right")
    with Listener("receive", "-o", "out", "--salvage") as far, Source("in") as source:
        with pytest.raises(UncorrectableError):
            to = Address("127.0.0.1", far.port)
            send_over_link(source, to, Settings(Role.SEND), None, lambda channel: None)
        assert far.process.wait(PATIENCE) == 1 and not os.path.exists("out")


def test_the_manuals_first_example_runs_as_pasted(folder):
    manual = (Path(__file__).parents[2] / "docs" / "network.md").read_text()
    script = re.search(r"(?m)(^    .*\n)+", manual)[0]
    script = f'set -e; hamstream() {{ exec {" ".join(COMMAND)} "$@"; }}\n{script}'
    script = re.sub(r"(?m)^    (hamstream .*[^&])$", r"(\1)", script)
    done = subprocess.run(["bash", "-c", script], capture_output=True, timeout=120)
    assert done.returncode == 0 and b"identical" in done.stdout, done.stderr


def test_bad_input_gets_one_line(folder):
    Path("in").write_text("data")
    send = ("send", "in", "--to")
    assert "no such device" in refusal(*send, "./gone", expect=4)
    assert "not a serial device" in refusal(*send, "./in", expect=4)
    assert "--udp cannot" in refusal(*send, "./gone", "--udp", expect=2)
    assert "--baud needs" in refusal(*send, 9, "--baud", 9600, expect=2)
    assert "--burst" in refusal(*send, 9, "--two-way", "--burst", "1K", expect=2)
    with bound(socket.SOCK_DGRAM) as deaf:
        flags = ("--udp", "--two-way", "--timeout", 1)
        assert "no answer" in refusal(*send, port_of(deaf), *flags, expect=4)
    with cable(), Listener("tunnel", "exit", "--to", 9, listen="./far"):
        assert "is busy" in refusal("receive", "--listen", "./far", "-o", "out", expect=4)
        assert "tunnel exit" in refusal(*send, "./near", expect=4)
    assert not os.path.exists("out") and Path("in").read_text() == "data"
