"""ProtectedStream on streams in memory."""

from contextlib import asynccontextmanager, suppress

import anyio
import pytest
from anyio.streams.stapled import StapledByteStream
from stream_support import Wire, losing, read_all, write_all

from hamstream.net import meeting
from hamstream.net.protected import ProtectedStream
from hamstream.noise import Channel, Noise
from hamstream.report import FormatError, UncorrectableError

from support import MIB, sample

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


def ends(forth, back, **options):
    near, far = StapledByteStream(forth, back), StapledByteStream(back, forth)
    return ProtectedStream(near, **options), ProtectedStream(far, **options)


@asynccontextmanager
async def linked(forth=None, back=None, **options):
    """Both ends, which are dropped unfinished when the block is left."""
    near, far = ends(forth or Wire(), back or Wire(), **options)
    with anyio.fail_after(60), suppress(InterruptedError):
        async with near, far:
            yield near, far
            raise InterruptedError


async def test_noise_is_corrected_and_counted():
    channel, data = Channel(Noise(ber=1e-3), seed=1), sample(MIB)
    near, far = ends(Wire(lambda wire: [channel.apply(wire)]), Wire())

    async def ask():
        async with near:
            await write_all(near, data)
            assert await near.receive(2) + await read_all(near) == b"thanks"

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(ask)
        async with far:
            assert await read_all(far) == data
            assert far.report.corrected_bits == pytest.approx(channel.tally.flipped_bits, rel=0.05)
            await far.send(b"thanks")
    assert (far.report.status, near.report.status) == ("corrected", "clean")


@pytest.mark.parametrize("linger", [0, 0.2])
async def test_either_end_may_leave_first(linger):
    near, far = ends(Wire(), Wire())

    async def write():
        async with near:
            await near.send(b"all of it")

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(write)
        async with far:
            assert await read_all(far) == b"all of it"
            await anyio.sleep(linger)


async def test_leaving_by_an_exception_is_no_clean_end():
    near, far = ends(Wire(), Wire())
    with pytest.raises(UncorrectableError, match="ended early"):
        async with far:
            with pytest.raises(KeyError):
                async with near:
                    await near.send(b"half")
                    raise KeyError
            assert await far.receive() == b"half"
            await far.receive()
    assert far.report.truncated


async def test_an_idle_stream_falls_silent_and_lives():
    forth, back = Wire(), Wire()
    async with linked(forth, back, timeout=5) as (near, far):
        await near.send(b"k")
        await far.send(await far.receive())
        assert await near.receive() == b"k"
        await anyio.sleep(3)
        carried = forth.carried + back.carried
        await anyio.sleep(5.5)
        assert forth.carried + back.carried == carried
        await near.send(b"again")
        assert await far.receive() == b"again"


@pytest.mark.parametrize("lost", [(0,), (1,), (2, 3), range(9)], ids=str)
async def test_lost_writes_come_again(lost):
    async with linked(losing(*lost)) as (near, far):
        await write_all(near, sample(5000))
        assert await read_all(far) == sample(5000)


async def test_a_link_that_swallows_everything_is_an_error_that_stays():
    forth = Wire()
    async with (
        linked(forth, timeout=5) as (near, far),
        linked(losing(*range(99)), timeout=5) as new,
    ):
        await near.send(b"k")
        assert await far.receive() == b"k"
        forth.spoil = lambda data: []
        for end in (near, new[0]):
            await end.send(b"lost")
        for call in (near.receive, near.receive, lambda: near.send(b"x"), new[0].receive):
            with pytest.raises(UncorrectableError, match="no answer"):
                await call()
        assert near.report.truncated and new[0].report.truncated


async def test_closing_is_no_success_while_data_is_unconfirmed():
    forth = Wire()
    near, far = ends(forth, Wire())
    with pytest.raises(anyio.BrokenResourceError):
        async with near, far:
            await near.send(b"k")
            assert await far.receive() == b"k"
            await far.send_eof()
            assert await read_all(near) == b""
            await anyio.sleep(0.5)
            forth.spoil = lambda data: []
            await near.send(b"lost")


async def test_a_peer_that_restarts_has_nothing_confirmed():
    forth, back = Wire(), Wire()
    forth.aclose = anyio.lowlevel.checkpoint
    first, far = ends(forth, back, timeout=5)
    with anyio.fail_after(60), pytest.raises(UncorrectableError, match="restarted"):
        async with far:
            with suppress(InterruptedError):
                async with first:
                    await first.send(b"k")
                    assert await far.receive() == b"k"
                    forth.spoil = lambda data: []
                    raise InterruptedError
            forth.spoil = lambda data: [data]
            with pytest.raises(UncorrectableError, match="no answer"):
                async with ends(forth, back, timeout=5)[0] as second:
                    await second.send(b"unread")
            await far.receive()


async def test_two_ends_that_only_send_do_not_wait_for_each_other():
    near, far = ends(Wire(), Wire())
    finished = []

    async def send(end):
        with suppress(anyio.BrokenResourceError):  # the slower end is left with data unsent
            async with end:
                await end.send(bytes(12 * MIB))
            finished.append(end)

    with anyio.fail_after(60):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(send, near)
            tasks.start_soon(send, far)
    assert finished
    for end, peer in (near, far), (far, near):
        assert (end in finished) == (peer.report.bytes == 12 * MIB)


async def test_a_writer_is_told_that_its_peer_has_left():
    near, far = ends(Wire(), Wire())

    async def leave():
        async with far:
            await far.receive()

    with anyio.fail_after(60):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(leave)
            with pytest.raises(anyio.BrokenResourceError, match="has left"):
                async with near:
                    while True:
                        await near.send(bytes(1000))


async def test_a_stalled_reader_holds_the_writer_back():
    data = sample(16 * MIB)
    async with linked() as (near, far), anyio.create_task_group() as tasks:
        tasks.start_soon(near.send, b"x")
        await far.receive()
        tasks.start_soon(write_all, near, data)
        await anyio.sleep(1.5)
        assert near.sent_bytes <= 10 * MIB
        assert await read_all(far) == data


async def test_strangers_and_echoes_are_named(monkeypatch):
    monkeypatch.setattr(meeting, "STRANGER_TIME", 0.1)
    loop = Wire()
    for wires in ((Wire(lambda data: [b"SSH-2.0\r\n"]),) * 2, (loop, loop)):
        with pytest.raises(FormatError, match="does not speak"):
            async with ProtectedStream(StapledByteStream(*wires)) as stream:
                await stream.send(b"hello")
                await stream.receive()


async def test_misuse_is_refused():
    near, _ = ends(Wire(), Wire())
    with pytest.raises(anyio.ClosedResourceError, match="async with"):
        await near.send(b"x")
    async with linked() as (near, _):
        await near.send_eof()
        with pytest.raises(anyio.ClosedResourceError):
            await near.send(b"x")
    with pytest.raises(ValueError, match="timeout"):
        ProtectedStream(Wire(), timeout=1)
