"""`tunnel enter` and `tunnel exit`, as processes."""

import filecmp
import shutil
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import anyio
import pytest
from net_support import (
    HOST,
    Listener,
    bound,
    connect,
    exchange,
    meddler,
    port_of,
    read_all,
    reset,
    resident_bytes,
    tcp_server,
    tunnel,
    wait_for,
)

from hamstream.net.protected import ProtectedStream

from support import MIB, refusal, reports, sample

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads memory use from /proc")


def round_trip(link, data=b"k"):
    link.sendall(data)
    assert link.recv(99) == data


def read_until_reset(link):
    got = bytearray()
    with pytest.raises(ConnectionResetError):
        while chunk := link.recv(MIB):
            got += chunk
    return got


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curl_fetches_30_mib_through_flips(folder):
    (folder / "big").write_bytes(sample(30 * MIB))
    with ThreadingHTTPServer((HOST, 0), partial(SimpleHTTPRequestHandler, directory=folder)) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        with tunnel(web.server_port, "--ber", "1e-3", enter=("--report", "report")) as (near, _, _):
            url = f"http://{HOST}:{near.port}/big"
            subprocess.run(["curl", "-fsS", "--noproxy", "*", "-o", "got", url], check=True)
            near.wait_to_say("closed")
        web.shutdown()
    assert filecmp.cmp("big", "got", shallow=False)
    (line,) = reports("report")
    assert line["status"] == "corrected" and line["corrected_bits"] > 250_000


def test_1000_keystrokes_through_flips_fit_128_bytes_each(folder):
    noise = ("--ber", "1e-3", "--report", "noise")
    sides = {"enter": ("--report", "near"), "leave": ("--report", "far")}
    with tcp_server() as echo, tunnel(echo, *noise, **sides) as ends:
        with connect(ends[0].port) as link:
            for key in sample(1000):
                round_trip(link, bytes([key]))
        wait_for(lambda: all(map(reports, ("near", "noise", "far"))))
    (near,), (wire,), (far,) = map(reports, ("near", "noise", "far"))
    assert max(wire["bytes_from_client"], wire["bytes_from_server"]) <= 128 * 1000 + 2000
    assert near["ended"] == far["ended"] == "closed"
    corrected = near["corrected_bits"] + far["corrected_bits"]
    assert corrected == pytest.approx(wire["flipped_bits"], rel=0.02)


def test_many_connections_carry_bulk_both_ways():
    payloads = [sample(size, seed) for seed in range(5) for size in (0, 1000, MIB)]
    with (
        tcp_server() as echo,
        tunnel(echo, "--ber", "1e-3") as (near, _, _),
        ThreadPoolExecutor(len(payloads)) as pool,
    ):
        assert list(pool.map(partial(exchange, near.port), payloads)) == payloads


def test_short_connections_all_close_cleanly(folder):
    sides = {"enter": ("--report", "near"), "leave": ("--report", "far")}
    with tcp_server() as echo, tunnel(echo, "--ber", "1e-3", **sides) as (near, _, _):
        with ThreadPoolExecutor(8) as pool:
            assert set(pool.map(partial(exchange, near.port), [b"hello"] * 200)) == {b"hello"}
        wait_for(lambda: len(reports("near") + reports("far")) == 400)
    assert {line["ended"] for line in reports("near") + reports("far")} == {"closed"}


def test_the_manuals_example_talks_to_an_exit():
    manual = (Path(__file__).parents[2] / "docs" / "network.md").read_text()
    example = {}
    exec(manual.split("```python")[1].split("```")[0], example)
    with tcp_server() as echo, tunnel(echo, "--ber", "1e-3") as (_, relay, _):
        assert anyio.run(example["ask"], HOST, relay.port, sample(3 * MIB)) == sample(3 * MIB)


def test_a_server_may_speak_first_and_close_its_half():
    heard = []

    def greet(link):
        link.sendall(b"hello")
        link.shutdown(socket.SHUT_WR)
        heard.append(read_all(link))

    with tcp_server(greet) as server, tunnel(server) as (near, _, _):
        with connect(near.port) as link:
            assert read_all(link) == b"hello"
            link.sendall(b"still here")
        assert wait_for(lambda: heard) == [b"still here"]


@pytest.mark.parametrize(
    ("flags", "share"), [(("--code", "8,4"), 2), (("--overhead", "65"), 1.6)], ids=str
)
def test_each_end_chooses_its_code(folder, flags, share):
    data = sample(4 * MIB)
    with tcp_server() as echo, tunnel(echo, "--report", "noise", enter=flags) as (near, _, _):
        assert exchange(near.port, data) == data
        (wire,) = wait_for(lambda: reports("noise"))
    assert wire["bytes_from_client"] == pytest.approx(share * len(data), rel=0.02)
    assert wire["bytes_from_server"] < 1.3 * len(data)


@pytest.mark.parametrize(
    "noise", [("--ber", "0.03"), ("--burst", "32K", "--burst-every", "256K"), ("--slip", "1e-4")]
)
def test_damage_beyond_any_code_is_sent_again_and_reported(folder, noise):
    data = sample(MIB // 2)
    with (
        tcp_server(lambda link: link.sendall(data)) as server,
        tunnel(server, *noise, enter=("--report", "report")) as (near, _, _),
    ):
        assert exchange(near.port, b"") == data
        (line,) = wait_for(lambda: reports("report"))
    assert (line["status"], line["ended"]) == ("corrected", "closed")
    assert line["wire_bytes"] > len(data) and (line["resent_bytes"] or "--ber" in noise)


@pytest.mark.parametrize("kept", [0, 60], ids=["whole frame", "its tail"])
def test_a_last_frame_that_is_lost_comes_again(kept):
    with (
        tcp_server() as echo,
        Listener("tunnel", "exit", "--to", echo) as far,
        meddler(far.port, lambda data: data[:kept] if len(data) > 1000 else data) as middle,
        Listener("tunnel", "enter", "--to", middle) as near,
    ):
        assert exchange(near.port, sample(2000)) == sample(2000)


def test_a_whole_reply_outlives_a_write_to_the_closed_server():
    with (
        tcp_server(lambda link: link.sendall(sample(50_000))) as server,
        tunnel(server, "--rate", "11K") as (near, _, _),
        connect(near.port) as link,
    ):
        got = b""
        while len(got) < 50_000:
            if 0 < len(got) < 20_000:
                link.sendall(b"ping")
            got += link.recv(MIB) or pytest.fail("it ended early")
        assert got == sample(50_000)


def test_a_dead_link_times_out():
    with (
        tcp_server(read_all) as deaf,
        Listener("tunnel", "enter", "--to", deaf, "--timeout", 5) as near,
        connect(near.port) as link,
    ):
        link.sendall(b"k")
        assert read_until_reset(link) == b""
        near.wait_to_say("no answer from the peer in 5 s")


def test_an_application_reset_arrives_as_one():
    def abort(link):
        link.sendall(link.recv(1))
        link.recv(1)
        reset(link)

    with tcp_server(abort) as server, tunnel(server) as (near, _, _), connect(near.port) as link:
        round_trip(link)
        link.sendall(b"x")
        assert read_until_reset(link) == b""


@linux_only
def test_a_stalled_client_blocks_no_other_and_memory_is_bounded():
    with tcp_server() as echo, tunnel(echo) as (near, _, far), connect(near.port) as stalled:
        before = resident_bytes(near.process) + resident_bytes(far.process)
        stalled.settimeout(1.5)
        sent = 0
        with pytest.raises(TimeoutError):
            while sent < 1024 * MIB:
                sent += stalled.send(bytes(MIB))
        assert exchange(near.port, sample(MIB)) == sample(MIB)
        assert resident_bytes(near.process) + resident_bytes(far.process) - before < 64 * MIB
        stalled.settimeout(60)
        stalled.shutdown(socket.SHUT_WR)
        assert read_all(stalled) == bytes(sent)


@linux_only
def test_100_idle_connections_are_cheap():
    with tcp_server() as echo, tunnel(echo) as (near, _, far), ExitStack() as links:
        before = resident_bytes(near.process) + resident_bytes(far.process)
        for _ in range(100):
            link = links.enter_context(connect(near.port))
            link.sendall(bytes(MIB))  # what a connection once carried, it must not keep
            with link.makefile("rb") as reader:
                assert reader.read(MIB) == bytes(MIB)
        assert resident_bytes(near.process) + resident_bytes(far.process) - before < 50 * MIB


def test_either_end_can_restart():
    with tcp_server() as echo, ExitStack() as running:
        far = running.enter_context(Listener("tunnel", "exit", "--to", echo))
        near = running.enter_context(Listener("tunnel", "enter", "--to", far.port))
        for old, command in ((far, ("exit", "--to", echo)), (near, ("enter", "--to", far.port))):
            with connect(near.port) as link:
                round_trip(link)
                old.process.kill()
                old.process.wait()
                assert read_until_reset(link) == b""
            running.enter_context(Listener("tunnel", *command, listen=old.port))
            assert exchange(near.port, b"again") == b"again"


def test_an_entrance_may_restart_behind_a_bridge_that_stays_connected():
    with (
        tcp_server() as echo,
        Listener("tunnel", "exit", "--to", echo) as far,
        connect(far.port) as line,
    ):
        callers = []

        def bridge(caller):
            callers.append(caller)
            while chunk := caller.recv(MIB):
                line.sendall(chunk)

        def answer():
            while chunk := line.recv(MIB):
                with suppress(OSError, IndexError):
                    callers[-1].sendall(chunk)

        with ThreadPoolExecutor(1) as pool, tcp_server(bridge) as port:
            pool.submit(answer)
            try:
                for words in (b"first", b"second"):
                    with Listener("tunnel", "enter", "--to", port) as near:
                        assert exchange(near.port, words) == words
            finally:
                line.shutdown(socket.SHUT_RDWR)


def test_a_protected_stream_may_serve_an_entrance():
    finished = []

    async def shout(plain):
        async with ProtectedStream(plain) as stream:
            async for piece in stream:
                await stream.send(piece.upper())
        finished.append(stream)

    async def serve():
        async with (
            await anyio.create_tcp_listener(local_host=HOST) as listener,
            anyio.create_task_group() as tasks,
        ):
            tasks.start_soon(listener.serve, shout)
            port = listener.extra(anyio.abc.SocketAttribute.local_port)
            assert await anyio.to_thread.run_sync(ask, port) == [b"A", b"B", b"C"]
            tasks.cancel_scope.cancel()

    def ask(port):
        with Listener("tunnel", "enter", "--to", port) as near, ThreadPoolExecutor() as pool:
            answers = list(pool.map(partial(exchange, near.port), [b"a", b"b", b"c"]))
            wait_for(lambda: len(finished) == 3)  # the entrance must live to confirm the last data
            return answers

    anyio.run(serve)


def test_strangers_get_a_line_and_reach_nothing():
    heard = []

    def record(link):
        with suppress(ConnectionResetError):
            heard.append(link.recv(99))

    with tcp_server(record) as server, tunnel(server) as (near, _, far):
        with connect(far.port) as stranger:
            stranger.sendall(b"GET / HTTP/1.1\r\n\r\n")
            read_until_reset(stranger)
        far.wait_to_say("does not speak live hamstream")
        exchange(near.port, b"mine")
    assert heard == [b"mine"]


def test_an_entrance_that_leads_to_no_exit_resets():
    with tcp_server() as echo, bound() as closed:
        for port, said in ((echo, "only echoes"), (port_of(closed), "Connection refused")):
            with Listener("tunnel", "enter", "--to", port) as near:
                with pytest.raises(ConnectionError), connect(near.port) as link:
                    round_trip(link)
                near.wait_to_say(said)
                near.stop()


def test_the_connection_limit_and_a_signal(folder):
    flags = ("--max-connections", 1, "--report", "report")
    with (
        tcp_server() as echo,
        tunnel(echo, enter=flags) as (near, _, _),
        connect(near.port) as link,
    ):
        round_trip(link)
        with pytest.raises(ConnectionError), connect(near.port) as extra:
            round_trip(extra)
        near.stop()
        assert read_until_reset(link) == b""
    (line,) = reports("report")
    assert (line["ended"], line["status"], line["bytes"]) == ("stopped", "clean", 1)


@pytest.mark.parametrize("end", ["enter", "exit"])
def test_bad_input_gets_one_line(end):
    def refused(listen, to, *flags, expect):
        return refusal("tunnel", end, "--listen", listen, "--to", to, *flags, expect=expect)

    with bound() as taken:
        taken.listen()
        assert "in use" in refused(port_of(taken), 1, expect=4)
    assert "unknown host" in refused(0, "a..b:1", expect=4)
    assert "feed itself" in refused(9, 9, expect=2)
    assert "not an extended Hamming code" in refused(0, 1, "--code", "7,4", expect=2)
    assert "at least" in refused(0, 1, "--timeout", 1, expect=2)
