"""Byte streams in memory, for ProtectedStream."""

import anyio


class Wire:
    """One direction. `spoil` turns each write into the pieces that arrive, `gap` apart."""

    def __init__(self, spoil=lambda data: [data], gap=0):
        self._inlet, self.outlet = anyio.create_memory_object_stream(4)
        self.spoil, self._gap, self.carried = spoil, gap, 0

    async def send(self, data):
        self.carried += len(data)
        for piece in self.spoil(data):
            await anyio.sleep(self._gap)
            await self._inlet.send(piece)

    async def receive(self, max_bytes):
        return await self.outlet.receive()

    async def aclose(self):
        self._inlet.close()


async def read_all(stream):
    return b"".join([data async for data in stream])


async def write_all(stream, data):
    await stream.send(data)
    await stream.send_eof()


def losing(*numbers):
    """A wire on which these writes, counted from 0, vanish."""
    count = iter(range(10**9))
    return Wire(lambda data: [] if next(count) in numbers else [data])
