"""ProtectedStream with a peer that speaks as release 1.0 did, on a clock that ticks fast."""

from contextlib import asynccontextmanager, suppress

import anyio
import pytest
from anyio.streams.stapled import StapledByteStream
from stream_support import Wire, losing, read_all, write_all

from hamstream.net import compat
from hamstream.net.compat import ReleasedStream
from hamstream.net.protected import ProtectedStream
from hamstream.noise import Channel, Noise
from hamstream.report import UncorrectableError

from support import MIB, sample

pytestmark = pytest.mark.anyio

SECOND = 0.004
"""How long a second of the stream's clock takes here, at least."""


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(autouse=True)
def fast_clock(monkeypatch):
    monkeypatch.setattr(compat, "TICK", compat.TICK * SECOND)


@asynccontextmanager
async def old_end(transport):
    stream = ReleasedStream(transport, b"", None, timeout=20)
    async with transport, stream.running(), stream:
        yield stream


def ends(forth, back):
    near, far = StapledByteStream(forth, back), StapledByteStream(back, forth)
    return old_end(near), ProtectedStream(far)


@asynccontextmanager
async def linked(forth=None, back=None):
    """Both ends, which are dropped unfinished when the block is left."""
    near, far = ends(forth or Wire(), back or Wire())
    with anyio.fail_after(60), suppress(InterruptedError):
        async with near as old, far:
            await far.send(b"?")
            assert await old.receive() == b"?"
            await anyio.sleep(10 * SECOND)
            yield old, far
            raise InterruptedError


@pytest.mark.parametrize("old_speaks_first", [False, True])
async def test_noise_is_corrected_both_ways(old_speaks_first):
    channel, data = Channel(Noise(ber=1e-3), seed=1), sample(3 * MIB)
    near, far = ends(Wire(lambda wire: [channel.apply(wire)]), Wire())

    async def ask():
        async with near as old:
            assert old_speaks_first or await old.receive() == b"hello"
            await write_all(old, data)
            assert await read_all(old) == b"thanks"
        assert old.report.status == "clean"

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(ask)
        async with far:
            report = far.report
            await far.send(b"" if old_speaks_first else b"hello")
            assert await read_all(far) == data
            assert report.corrected_bits == pytest.approx(channel.tally.flipped_bits, abs=3)
            await far.send(b"thanks")


async def test_leaving_by_an_exception_is_no_clean_end():
    near, far = ends(Wire(), Wire())
    with pytest.raises(UncorrectableError, match="ended early"):
        async with far:
            with pytest.raises(KeyError):
                async with near as old:
                    await old.send(b"half")
                    assert await far.receive() == b"half"
                    raise KeyError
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
            assert max(forth.carried, back.carried) <= 128 * keys + 200


@pytest.mark.parametrize(
    "wire",
    [
        lambda: losing(2),
        lambda: losing(2, 3, 4),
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
    async with linked(losing(2)) as (near, far):
        await near.send_eof()
        with pytest.raises(UncorrectableError, match="lost"):
            await far.receive()


async def test_a_link_that_swallows_everything_times_out():
    async with linked(losing(*range(2, 999))) as (_, far):
        await far.send(b"k")
        with pytest.raises(UncorrectableError, match="no answer"):
            await far.receive()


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
