"""`send --udp` and `receive --udp`, as processes."""

import os
import socket
import subprocess
import time
from itertools import cycle

import pytest
from net_support import HOST, PATIENCE, Listener, bound, port_of, transfer

from hamstream.container import FrameEncoder, Options
from hamstream.container.cell import HEAD_SIZE, read_head

from support import COMMAND, MIB, reports, run, sample

SCATTERED = ("--loss", "5%", "--duplicate", "1%", "--reorder", "2%")
IN_RUNS = ("--loss", "2%", "--loss-run", 10)


def datagrams(data):
    encoder, found = FrameEncoder(Options(datagram=True)), []
    for cells in (*encoder.feed(data), *encoder.finish()):
        size = read_head(cells[:HEAD_SIZE])[0].cell_size
        found += [cells[at : at + size] for at in range(0, len(cells), size)]
    return found


def play(port, sequence):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        for number, datagram in enumerate(sequence):
            sock.sendto(datagram, (HOST, port))
            if number % 20 == 0:
                time.sleep(0.002)


def receiver(timeout=PATIENCE):
    return Listener("receive", "--udp", "-o", "out", "--report", "got", "--timeout", timeout)


@pytest.mark.parametrize("noise", [SCATTERED, IN_RUNS], ids=["scattered", "in runs"])
@pytest.mark.parametrize("size", [0, 1, 5000, 12 * MIB])
def test_loss_is_rebuilt(folder, noise, size):
    _, wire = transfer(sample(size), *noise, udp=True)
    assert wire["lost_datagrams"]


def test_a_fifth_may_be_lost_at_overhead_65(folder):
    got, _ = transfer(sample(8 * MIB), "--loss", "20%", udp=True, sending=("--overhead", 65))
    assert got["rebuilt_bytes"] > 2 * MIB


def test_beyond_repair_ends_with_a_report(folder):
    got, _ = transfer(sample(MIB), "--loss", "40%", udp=True, receiving=("--timeout", 3), expect=1)
    assert got["uncorrectable"] and not (folder / "out").exists()


def test_datagrams_are_small_and_paced(folder):
    (folder / "in").write_bytes(sample(5 * MIB))
    with bound(socket.SOCK_DGRAM) as sock:
        command = [*COMMAND, "send", "in", "--udp", "--rate", "100K", "--to", str(port_of(sock))]
        began = time.monotonic()
        with subprocess.Popen(command) as sender:
            sizes = [len(sock.recv(65535)) for _ in range(100)]
            sender.kill()
    assert max(sizes) == 1232
    assert time.monotonic() - began >= sum(sizes) / (100 * 1024) - 0.05


def test_no_receiver_is_needed(folder):
    with bound(socket.SOCK_DGRAM) as sock:
        port = port_of(sock)
    assert b"sending on" in run("send", "--udp", "--to", port, stdin=b"data").stderr


def test_a_lost_start_and_end(folder):
    with receiver(timeout=2) as far:
        play(far.port, datagrams(sample(MIB))[100:-100])
        assert far.process.wait(PATIENCE) == 0
    assert (folder / "out").read_bytes() == sample(MIB)


def test_strangers_and_late_duplicates_change_nothing(folder):
    mine, other = datagrams(b"mine" * 9999), datagrams(b"other" * 9999)
    strays = cycle(
        [b"", b"hello", sample(20), sample(1232), sample(9000), *other[:5], mine[0][:30]]
    )
    mixed = [
        each for at, own in enumerate(mine) for each in [own, next(strays)][: 1 + (at % 9 == 0)]
    ]
    with receiver(timeout=10 * PATIENCE) as far:
        play(far.port, other[-3:])
        time.sleep(1)
        play(far.port, mixed + mine[-500:])
        assert far.process.wait(PATIENCE) == 0
    assert (folder / "out").read_bytes() == b"mine" * 9999


def test_strangers_do_not_keep_the_timeout_alive(folder):
    mine, other = datagrams(b"mine" * 9999), datagrams(b"other" * 9999)
    with receiver(timeout=1) as far:
        play(far.port, mine[:1000])
        for stray in other[:300]:
            play(far.port, [stray, b"junk", mine[0]])
            time.sleep(0.05)
            if far.process.poll() is not None:
                break
        assert far.process.poll() == 1
    assert reports("got")[0]["status"] == "uncorrectable"


def test_silence_ends_with_a_report(folder):
    with receiver(timeout=0.2) as far:
        assert far.process.wait(PATIENCE) == 1 and "silent for 0.2 s" in far.said
    assert reports("got")[0]["truncated"] and os.listdir() == ["got"]


def test_the_socket_is_read_while_the_output_is_blocked(folder):
    data = sample(24 * MIB)
    with Listener("receive", "--udp", "-o", "-", stdout=subprocess.PIPE) as far:
        run("send", "--udp", "--to", far.port, "--rate", "12M", stdin=data)
        assert far.process.communicate()[0] == data and far.process.returncode == 0


def test_parity_to_order_with_flips(folder):
    noise = ("--loss", "15%", "--loss-run", 3, "--ber", "1e-3")
    got, wire = transfer(sample(4 * MIB), *noise, udp=True, sending=("--survive", "20%"))
    assert got["rebuilt_bytes"] and got["corrected_bits"] and wire["bytes"] < 1.42 * 4 * MIB


def test_a_name_from_the_wire_changes_nothing(folder):
    (folder / "in").write_bytes(b"data")
    os.chmod("in", 0o755)
    with receiver() as far:
        assert b"refused" not in run("send", "in", "--udp", "--to", far.port).stderr
        assert far.process.wait(PATIENCE) == 0
    assert reports("got")[0]["status"] == "clean" and not os.access("out", os.X_OK)


def test_several_files_are_refused_and_not_half_taken(folder):
    (folder / "in").write_bytes(b"data")
    with receiver() as far:
        run("send", "in", "in", "--udp", "--to", far.port)
        assert far.process.wait(PATIENCE) == 4 and "--into" in far.said
    assert not (folder / "out").exists()
