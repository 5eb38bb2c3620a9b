"""What `send` says while it calls, and when it fails."""

import os
import select
import socket
import threading
from pathlib import Path

from net_support import HOST, PATIENCE, Listener, bound, port_of

from forking import start
from support import COMMAND, KIB, refusal, run, sample


def test_the_bar_shows_the_call_and_the_end_of_a_long_name(folder):
    name = "a-name-that-is-far-too-long-for-the-bar-part3.mkv"
    Path(name).write_bytes(b"data")
    screen, terminal = os.openpty()
    with bound(socket.SOCK_DGRAM) as deaf:
        command = [*COMMAND, "send", name, "--udp", "--two-way", "--to", str(port_of(deaf))]
        process, shown = start(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}), b""
        while b"calling" not in shown and select.select([screen], [], [], PATIENCE)[0]:
            shown += os.read(screen, 4096)
        process.kill()
        process.wait()
    os.close(screen)
    os.close(terminal)
    assert b"calling" in shown and b"part3.mkv" in shown


def test_a_path_that_takes_no_data_ends_with_what_arrived(folder):
    def forward():
        near = None
        while (caught := path.recvfrom(2000))[0]:
            data, origin = caught
            near = near or origin
            if len(data) < 200:
                path.sendto(data, (HOST, far.port) if origin == near else near)

    with (
        Listener("receive", "--udp", "--two-way", "-o", "out") as far,
        bound(socket.SOCK_DGRAM) as path,
    ):
        (thread := threading.Thread(target=forward)).start()
        flags = ("--udp", "--two-way", "--timeout", 1, "--to", port_of(path))
        said = refusal("send", *flags, stdin=sample(50 * KIB), expect=4)
        path.sendto(b"", path.getsockname())
        thread.join()
    assert "none of the data is known to have arrived, so send it again" in said


def test_a_bare_device_name_is_explained():
    assert "/dev/ttyUSB0" in refusal("send", "--to", "ttyUSB0", expect=2)


def test_a_group_is_refused_where_an_answer_is_needed():
    flags = ("--udp", "--two-way", "--listen", "239.216.0.1:9", "-o", "-")
    assert "multicast group" in refusal("receive", *flags, expect=4)


def test_a_share_needs_no_percent_sign():
    def first_shape(share):
        with bound(socket.SOCK_DGRAM) as far:
            run("send", "--udp", "--live", "--survive", share, "--to", port_of(far))
            return far.recv(2000)[15:20]

    assert first_shape("10") == first_shape("0.1") != first_shape("1")
