"""ProtectedStream on streams in memory. Its clock is made to tick fast."""

from contextlib import asynccontextmanager, suppress

import anyio
import pytest
from anyio.streams.stapled import StapledByteStream

from hamstream.net import duplex
from hamstream.net.protected import ProtectedStream
from hamstream.noise import Channel, Noise
from hamstream.report import FormatError, UncorrectableError

from support import MIB, sample

pytestmark = pytest.mark.anyio

SECOND = 0.004
"""How long a second of the stream's clock takes here, at least."""


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def fast_clock(monkeypatch):
    monkeypatch.setattr(duplex, "TICK", duplex.TICK * SECOND)


class Wire:
    """One direction. `spoil` turns each write into the pieces that arrive, `gap` apart."""

    def __init__(self, spoil=lambda data: [data], gap=0):
        self._inlet, self.outlet = anyio.create_memory_object_stream(4)
        self._spoil, self._gap, self.carried = spoil, gap, 0

    async def send(self, data):
        self.carried += len(data)
        for piece in self._spoil(data):
            await anyio.sleep(self._gap)
            await self._inlet.send(piece)

    async def receive(self, max_bytes):
        return await self.outlet.receive()

    async def aclose(self):
        self._inlet.close()


def ends(forth, back):
    near, far = StapledByteStream(forth, back), StapledByteStream(back, forth)
    return ProtectedStream(near), ProtectedStream(far)


@asynccontextmanager
async def linked(forth=None, back=None):
    """Both ends, which are dropped unfinished when the block is left."""
    near, far = ends(forth or Wire(), back or Wire())
    with anyio.fail_after(60), suppress(InterruptedError):
        async with near, far:
            yield near, far
            raise InterruptedError


async def read_all(stream):
    return b"".join([data async for data in stream])


async def write_all(stream, data):
    await stream.send(data)
    await stream.send_eof()


def losing(*numbers):
    """A wire on which these writes, counted from 0, vanish."""
    count = iter(range(10**9))
    return Wire(lambda data: [] if next(count) in numbers else [data])


async def test_noise_is_corrected_and_counted():
    channel, data = Channel(Noise(ber=1e-3), seed=1), sample(3 * MIB)
    near, far = ends(Wire(lambda wire: [channel.apply(wire)]), Wire())

    async def ask():
        async with near:
            await write_all(near, data)
            assert await near.receive(2) + await read_all(near) == b"thanks"

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(ask)
        async with far:
            assert await read_all(far) == data
            assert far.report.corrected_bits == pytest.approx(channel.tally.flipped_bits, abs=3)
            await far.send(b"thanks")
    assert (far.report.status, near.report.status) == ("corrected", "clean")


@pytest.mark.parametrize("linger", [0, 5 * SECOND])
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
    async with linked(forth, back) as (near, far):
        for keys in (1, 2):
            await near.send(b"k")
            await far.send(await far.receive())
            assert await near.receive() == b"k"
            await anyio.sleep(100 * SECOND)
            assert max(forth.carried, back.carried) <= 128 * keys


@pytest.mark.parametrize(
    "wire",
    [
        lambda: losing(0),
        lambda: losing(0, 1, 2),
        lambda: Wire(lambda data: [data[:60] + data[2000:]]),
        lambda: Wire(lambda data: [data[:60] + bytes(2000) + data[2060:] if data[99:] else data]),
    ],
    ids=["frame", "frame and marks", "dropped bytes", "run"],
)
async def test_a_lost_last_frame_is_an_error_that_stays(wire):
    async with linked(wire()) as (near, far):
        await near.send(sample(5000))
        for call in (far.receive, far.receive, lambda: far.send(b"x")):
            with pytest.raises(UncorrectableError, match="at byte 0"):
                await call()


async def test_a_lost_end_frame_is_an_error():
    async with linked(losing(0)) as (near, far):
        await near.send_eof()
        with pytest.raises(UncorrectableError, match="lost"):
            await far.receive()


async def test_a_link_that_swallows_everything_times_out():
    async with linked(Wire(lambda data: [])) as (near, _):
        await near.send(b"k")
        with pytest.raises(UncorrectableError, match="no answer"):
            await near.receive()


async def test_a_slow_link_is_not_reset():
    trickle = Wire(lambda data: [data[at : at + 40] for at in range(0, len(data), 40)], 2 * SECOND)
    async with linked(trickle) as (near, far):
        await write_all(near, sample(2000))
        assert await read_all(far) == sample(2000)


async def test_a_stalled_reader_holds_the_writer_back_and_is_not_reset():
    data = sample(16 * MIB)
    async with linked() as (near, far), anyio.create_task_group() as tasks:
        tasks.start_soon(write_all, near, data)
        await anyio.sleep(150 * SECOND)
        assert near.sent_bytes <= 8 * MIB
        assert await read_all(far) == data


async def test_strangers_and_echoes_are_named():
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
