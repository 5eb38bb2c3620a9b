import os
import pty
import re
import select
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from net_support import PATIENCE, Listener, bound, connect, exchange, port_of, tcp_server

from support import COMMAND, refusal


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--loss 1%", "--loss acts on datagrams, so it needs --udp"),
        ("--idle 1", "--idle needs --udp"),
        ("--udp --loss-run 3", "--loss-run needs --loss"),
        ("--burst 1K", "--burst needs --burst-every"),
        ("--ber 2", "not a probability"),
        ("--rate 0", "at least 1 byte a second"),
        ("--to 0", "port 0"),
        ("--listen 9", "feed itself"),
        ("--listen nowhere", "not an address"),
    ],
)
def test_wrong_usage_is_one_line(flags, words):
    assert words in refusal("relay", "--listen", 0, "--to", 9, *flags.split(), expect=2)


@pytest.mark.parametrize(
    ("kind", "flags"), [(socket.SOCK_STREAM, []), (socket.SOCK_DGRAM, ["--udp"])]
)
def test_a_port_in_use_is_one_line_and_spares_the_report(kind, flags, folder):
    Path("report").write_text("earlier")
    with bound(kind) as taken:
        port = port_of(taken)
        line = refusal("relay", "--listen", port, "--to", 9, "--report", "report", *flags, expect=4)
    assert line == f"hamstream: cannot listen on 127.0.0.1:{port}: Address already in use"
    assert Path("report").read_text() == "earlier"


def test_an_unknown_host_is_one_line():
    # An empty label fails before any look-up.
    assert "unknown host a..b" in refusal("relay", "--listen", 0, "--to", "a..b:9", expect=4)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_report_that_cannot_be_written_is_an_error():
    with tcp_server() as port, Listener("relay", "--to", port, "--report", "/dev/full") as relay:
        connect(relay.port).close()
        assert relay.process.wait(PATIENCE) == 4
        assert relay.said.endswith("No space left on device\n")


def test_live_counts_show_on_a_terminal_without_escape_codes():
    screen, terminal = pty.openpty()
    shown = b""

    def wait_to_show(pattern):
        nonlocal shown
        while not (found := re.search(pattern, shown)):
            assert select.select([screen], [], [], PATIENCE)[0], shown
            shown += os.read(screen, 4096)
        return found

    with tcp_server() as port:
        command = [*COMMAND, "relay", "--listen", "0", "--to", str(port), "--ber", "1"]
        with subprocess.Popen(
            command, stderr=terminal, env=os.environ | {"TERM": "xterm"}
        ) as relay:
            try:
                exchange(int(wait_to_show(rb"listening on \S+:(\d+)\s")[1]), b"12345")
                wait_to_show(rb"\r0 open, 10 bytes, 80 bits flipped")
            finally:
                relay.kill()
                os.close(screen)
                os.close(terminal)
    assert b"\x1b" not in shown


def test_loading_the_command_does_not_load_anyio():
    code = "import sys, hamstream.cli.relay; sys.exit('anyio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
