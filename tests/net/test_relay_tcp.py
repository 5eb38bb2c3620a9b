import resource
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import pytest
from net_support import (
    HOST,
    PATIENCE,
    Listener,
    bound,
    connect,
    exchange,
    port_of,
    read_all,
    reset,
    tcp_server,
    wait_for,
)

from support import KIB, MIB, reports, sample

either_path = pytest.mark.parametrize("flags", [(), ("--delay", "20ms")], ids=["direct", "delayed"])


@contextmanager
def echoing(*flags, **options):
    with tcp_server() as port, Listener("relay", "--to", port, *flags, **options) as relay:
        yield relay


@contextmanager
def both_ends(*flags):
    """A relay, and a function that gives the client and the server of a new connection."""
    with bound() as far, ExitStack() as stack:
        far.listen()
        relay = stack.enter_context(Listener("relay", "--to", port_of(far), *flags))

        def pair():
            client = stack.enter_context(connect(relay.port))
            server = stack.enter_context(far.accept()[0])
            server.settimeout(PATIENCE)
            server.sendall(b"!")
            assert client.recv(1) == b"!"  # so a server may speak first
            return client, server

        yield relay, pair


def expect_reset(port):
    with pytest.raises(ConnectionResetError), connect(port) as link:
        link.recv(1)


@either_path
def test_without_noise_many_connections_are_exact(flags):
    streams = [sample(size) for size in (0, 1, 12 * MIB, *range(100_000, 100_020))]
    with echoing(*flags) as relay, ThreadPoolExecutor(len(streams)) as pool:
        assert list(pool.map(lambda data: exchange(relay.port, data), streams)) == streams


@either_path
def test_either_side_may_close_its_half_first(flags):
    with both_ends(*flags) as (_, pair):
        for first, second in (pair(), pair()[::-1]):
            first.sendall(b"question")
            first.shutdown(socket.SHUT_WR)
            assert read_all(second) == b"question"
            second.sendall(b"answer")
            second.close()
            assert read_all(first) == b"answer"


@either_path
def test_a_reset_arrives_as_a_reset_after_the_data(flags, folder):
    with both_ends(*flags, "--report", "report") as (relay, pair):
        for dying, other in (pair(), pair()[::-1]):
            dying.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            dying.sendall(b"last words")
            reset(dying)
            assert other.recv(99) == b"last words"
            with pytest.raises(ConnectionResetError):
                other.recv(99)
        relay.stop()
    assert [line["ended"] for line in reports("report")] == ["reset", "reset"]


def test_a_server_that_speaks_and_resets_at_once_is_heard():
    def dismiss(link):
        link.sendall(b"busy")
        reset(link)

    with tcp_server(dismiss) as port, Listener("relay", "--to", port) as relay:
        for _ in range(20):
            with socket.socket() as link:
                link.connect_ex((HOST, relay.port))  # which may itself meet the reset
                link.settimeout(PATIENCE)
                assert link.recv(9) == b"busy"


@either_path
def test_a_stalled_reader_pushes_back_and_blocks_no_other(flags, folder):
    with echoing(*flags, "--report", "report") as relay:
        stalled = connect(relay.port)
        stalled.settimeout(0.5)
        with pytest.raises(TimeoutError):
            for _ in range(256):
                stalled.sendall(bytes(MIB))
        assert exchange(relay.port, b"other") == b"other"
        reset(stalled)
        relay.wait_to_say("reset: ")


def test_each_direction_and_connection_has_its_own_counted_noise(folder):
    size, at_server = 64 * KIB, []

    def answer(link):
        at_server.append(read_all(link))
        link.sendall(bytes(size))

    flags = ("--ber", "1e-3", "--burst", 64, "--burst-every", "4K", "--report", "report")
    with tcp_server(answer) as port, Listener("relay", "--to", port, *flags) as relay:
        at_client = [exchange(relay.port, bytes(size)) for _ in range(2)]
        relay.stop()
    assert len({*at_server, *at_client}) == 4
    for line, there, back in zip(reports("report"), at_server, at_client, strict=True):
        assert line["flipped_bits"] == int.from_bytes(there + back).bit_count()
        assert line["bytes"] == 2 * size


def test_the_reported_seed_repeats_the_damage_in_any_chunks(folder):
    flags, data = ("--ber", "1e-3", "--slip", "1e-3"), sample(256 * KIB)
    with echoing(*flags, "--report", "report") as relay:
        first = exchange(relay.port, data)
        relay.stop()
    [line] = reports("report")
    assert len(first) == len(data) - line["dropped_bytes"] + line["inserted_bytes"]
    with echoing(*flags, "--seed", line["seed"]) as relay:
        assert exchange(relay.port, data, chunk=777) == first != data


def test_delay_is_latency_not_a_pause_for_each_chunk():
    with echoing("--delay", "300ms") as relay, connect(relay.port) as link:
        for _ in range(200):  # a pause for each would take a minute
            time.sleep(0.002)
            last_sent = time.monotonic()
            link.sendall(b"x")
        link.shutdown(socket.SHUT_WR)
        assert read_all(link) == b"x" * 200
        assert 0.6 <= time.monotonic() - last_sent < 15


def test_rate_limits_bandwidth():
    data = sample(512 * KIB)
    with echoing("--rate", "1M") as relay:
        began = time.monotonic()
        assert exchange(relay.port, data) == data
        assert time.monotonic() - began >= 0.5


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_reports_and_resets_open_connections(ending, folder):
    with both_ends("--report", "report", "-q") as (relay, pair):
        ends = pair()
        relay.stop(ending)
        for end in ends:
            with pytest.raises(ConnectionResetError):
                end.recv(1)
        assert relay.said == f"listening on 127.0.0.1:{relay.port}\n"
    assert [(line["ended"], line["bytes"]) for line in reports("report")] == [("stopped", 1)]


def test_a_killed_relay_leaves_no_clean_end():
    with both_ends() as (relay, pair):
        client, _ = pair()
        relay.process.kill()
        with pytest.raises(ConnectionResetError):
            client.recv(1)


def test_a_refused_connection_is_one_line_and_the_relay_serves_on():
    with bound() as far, Listener("relay", "--to", port_of(far), "-q") as relay:
        expect_reset(relay.port)
        [line] = relay.said.splitlines()[1:]
        assert line.endswith(f"cannot connect to 127.0.0.1:{port_of(far)}: Connection refused")
        far.listen()
        with connect(relay.port) as client, far.accept()[0] as server:
            server.sendall(b"up")
            assert client.recv(2) == b"up"


def test_connections_over_the_limit_are_reset_until_there_is_room():
    with echoing("--max-connections", 1) as relay:
        with connect(relay.port):
            expect_reset(relay.port)
        relay.wait_to_say("(?s)at the limit of 1.* closed: ")
        assert exchange(relay.port, b"room") == b"room"


@pytest.mark.parametrize("descriptors", [20, 21])
def test_running_out_of_descriptors_is_survived(descriptors):
    def restrict():
        resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors, descriptors))

    def served():
        with suppress(OSError):
            return exchange(relay.port, b"again") == b"again"

    with echoing(preexec_fn=restrict) as relay:
        with ExitStack() as crowd:
            for _ in range(descriptors):
                with suppress(ConnectionResetError):
                    crowd.enter_context(connect(relay.port))
            relay.wait_to_say("Too many open files")
        wait_for(served)
        relay.stop()


def test_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("no IPv6 loopback")
    with echoing(listen="[::1]:0") as relay, connect(relay.port, "::1") as link:
        link.sendall(b"6")
        assert link.recv(1) == b"6"
        assert f"listening on [::1]:{relay.port}" in relay.said
