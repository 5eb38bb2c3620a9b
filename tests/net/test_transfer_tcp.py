"""`send` and `receive` over TCP, as processes."""

import os
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from net_support import (
    PATIENCE,
    Listener,
    bound,
    connect,
    echo,
    meddler,
    port_of,
    read_all,
    tcp_server,
    transfer,
    wait_for,
)

from support import COMMAND, KIB, MIB, refusal, reports, run, sample


def start_sender(port, *flags):
    command = [*COMMAND, "send", "--to", str(port), *flags]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0)


@pytest.mark.parametrize("size", [256 * KIB, 24 * MIB])
def test_flips_are_corrected_and_counted(folder, size):
    got, noise = transfer(sample(size), "--ber", "2e-3")
    assert got["corrected_bits"] == pytest.approx(noise["flipped_bits"], rel=0.02)


def test_runs_and_slips_are_survived(folder):
    got, noise = transfer(sample(32 * MIB), "--burst", "32K", "--burst-every", "4M", "--slip", 1e-6)
    assert noise["bursts"] and noise["dropped_bytes"] and got["status"] == "corrected"


@pytest.mark.parametrize("size", [0, 1])
def test_tiny_files_arrive_clean(folder, size):
    assert transfer(sample(size))[0]["status"] == "clean"


def test_beyond_repair_fails_at_both_ends_and_leaves_nothing(folder):
    got, _ = transfer(sample(2 * MIB), "--ber", "0.015", expect=1)
    assert got["uncorrectable"] and sorted(os.listdir()) == ["got", "in", "noise"]


def test_salvage_keeps_what_is_right(folder):
    data = sample(4 * MIB)
    noise = ("--burst", "64K", "--burst-every", "200K")
    got, _ = transfer(data, *noise, receiving=("--salvage",), expect=1)
    kept = bytearray((folder / "out").read_bytes())
    for lost in got["uncorrectable"]:
        span = slice(lost["offset"], lost["offset"] + lost["length"])
        kept[span] = data[span]
    assert kept == data and sum(lost["length"] for lost in got["uncorrectable"]) < len(data)


@pytest.mark.parametrize(("lost", "spoil"), [(32 * KIB, bytes), (70, lambda size: b"")])
def test_the_verdict_survives_a_run_and_a_slip(folder, lost, spoil):
    def back(data):
        nonlocal lost
        hit, lost = min(lost, len(data)), max(lost - len(data), 0)
        return spoil(hit) + data[hit:]

    with Listener("receive", "-o", "out") as receiver, meddler(receiver.port, back=back) as port:
        run("send", "--to", port, stdin=b"data")
        assert receiver.process.wait(PATIENCE) == 0 and not lost


def test_strangers_who_come_first_are_passed_over(folder):
    with Listener("receive", "-o", "out") as receiver, connect(receiver.port) as _silent:
        connect(receiver.port).close()
        with connect(receiver.port) as talker:
            talker.sendall(b"GET / HTTP/1.1\r\n\r\n")
        receiver.wait_to_say("(?s)ignored.*ignored")
        run("send", "-", "--to", receiver.port, stdin=b"mine")
        assert receiver.process.wait(PATIENCE) == 0
    assert (folder / "out").read_bytes() == b"mine"


def test_a_protected_file_may_be_poured_in(folder):
    with Listener("receive", "-o", "out") as receiver:
        with connect(receiver.port) as link:
            link.sendall(run("protect", stdin=sample(50_000)).stdout)
        assert receiver.process.wait(PATIENCE) == 0
    assert (folder / "out").read_bytes() == sample(50_000)


@pytest.mark.parametrize("udp", [(), ("--udp",)], ids=["tcp", "udp"])
def test_slow_stdin_outlasts_the_timeout(folder, udp):
    flags = ("-o", "-", "--timeout", 3, "--report", "got", *udp)
    with Listener("receive", *flags, stdout=subprocess.PIPE) as receiver:
        with start_sender(receiver.port, *udp) as sender:
            for piece in (b"a", b"b"):
                sender.stdin.write(piece)
                time.sleep(2.2)
        assert (sender.returncode, receiver.process.communicate()[0]) == (0, b"ab")
    assert reports("got")[0]["status"] == "clean"


@pytest.mark.parametrize(
    ("size", "ending"),
    [(MIB, signal.SIGKILL), (20 * MIB, signal.SIGKILL), (20 * MIB, signal.SIGINT), (MIB, "stop")],
)
def test_a_sender_that_dies_leaves_the_old_file(folder, size, ending):
    (folder / "out").write_text("old")
    flags = ("-o", "out", "-f", "--report", "got", "--timeout", 3)
    with Listener("receive", *flags) as receiver, start_sender(receiver.port) as sender:
        sender.stdin.write(bytes(size))
        sender.send_signal(signal.SIGSTOP if ending == "stop" else ending)
        assert receiver.process.wait(PATIENCE) == 1
        said = "ends early" if size > MIB else "no data arrived"  # as no frame has left yet
        assert said in receiver.said.splitlines()[-1]
        assert ending != signal.SIGINT or sender.wait(PATIENCE) == 130
        sender.kill()
    assert reports("got")[0]["truncated"]
    assert sorted(os.listdir()) == ["got", "out"] and (folder / "out").read_text() == "old"


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_receiver_that_dies_fails_even_an_idle_sender(folder, ending):
    with Listener("receive", "-o", "out") as receiver, start_sender(receiver.port) as sender:
        sender.stdin.write(bytes(MIB))
        receiver.process.send_signal(ending)
        assert sender.wait(PATIENCE) == 4
        assert sender.stderr.read().decode().count("\n") == 1
        if ending == signal.SIGINT:
            assert receiver.process.wait(PATIENCE) == 130 and not os.listdir()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("size", [1, 48 * MIB])
def test_a_full_disk_reaches_the_sender(folder, size):
    (folder / "in").write_bytes(bytes(size))
    with Listener("receive", "-o", "/dev/full") as receiver:
        assert "No space left" in refusal("send", "in", "--to", receiver.port, expect=4)
        assert receiver.process.wait(PATIENCE) == 4


@pytest.mark.parametrize(
    ("server", "said"),
    [
        (echo, "is not a `hamstream receive`"),
        (lambda link: link.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n"), "is not a"),
        (read_all, "hung up; it never said that it had stored the data"),
        (lambda link: time.sleep(5), "no answer"),
    ],
)
def test_send_trusts_only_a_verdict(server, said):
    with tcp_server(server) as port:
        assert said in refusal("send", "--to", port, "--timeout", 4, stdin=b"data", expect=4)


@pytest.mark.parametrize("udp", [(), ("--udp",)], ids=["tcp", "udp"])
def test_waiting_can_be_interrupted(folder, udp):
    with Listener("receive", "-o", "out", *udp) as receiver:
        receiver.process.send_signal(signal.SIGINT)
        assert receiver.process.wait(PATIENCE) == 130
    wait_for(lambda: not os.listdir())


def test_bad_input_gets_one_line(folder):
    (folder / "kept").write_text("kept")
    receive = ("receive", "--listen", 0, "-o")
    assert "exists already" in refusal(*receive, "kept", expect=4)
    assert "No such file" in refusal(*receive, "nowhere/out", expect=4)
    assert "--report" in refusal(*receive, "-", "--report", "-", expect=2)
    assert "--report" in refusal(*receive, "kept", "-f", "--report", "kept", expect=2)
    assert b"no sender came" in run(*receive, "out", "--timeout", "0.2", expect=4).stderr
    with bound() as sock:
        port = port_of(sock)
        assert "refused" in refusal("send", "kept", "--to", port, expect=4)
        assert "No such file" in refusal("send", "missing", "--to", port, expect=4)
        sock.listen()
        assert "in use" in refusal("receive", "--listen", port, "-o", "out", expect=4)
    assert "unknown host" in refusal("send", "kept", "--to", "a..b:1", expect=4)
    assert os.listdir() == ["kept"] and (folder / "kept").read_text() == "kept"


@pytest.mark.parametrize("size", [0, 3 * MIB])
@pytest.mark.parametrize("passes_close", [False, True])
def test_a_bridge_needs_no_half_close(folder, size, passes_close):
    def pump(source, sink):
        while chunk := source.recv(MIB):
            for piece in (chunk[:-7], chunk[-7:]):  # so that a mark arrives in two parts
                sink.sendall(piece)
                time.sleep(0.002)
        if passes_close:
            for link in (source, sink):
                link.shutdown(socket.SHUT_RDWR)

    def bridge(client):
        with connect(far.port) as server, ThreadPoolExecutor(2) as pool:
            pool.submit(pump, server, client)
            pool.submit(pump, client, server)

    with Listener("receive", "-o", "out", "--report", "got") as far, tcp_server(bridge) as port:
        run("send", "--to", port, stdin=sample(size))
        assert far.process.wait(PATIENCE) == 0
    assert (folder / "out").read_bytes() == sample(size) and reports("got")[0]["status"] == "clean"


def test_a_good_transfer_is_not_logged_as_a_reset(folder):
    with (
        Listener("receive", "-o", "out") as far,
        Listener("relay", "--to", far.port, "--report", "noise") as relay,
    ):
        run("send", "--to", relay.port, stdin=b"data")
        assert wait_for(lambda: reports("noise"))[0]["ended"] == "closed"
