"""Sends a log as it is written."""

import select
import time
from collections.abc import Callable

from hamstream.files.disk.source import Source
from hamstream.net.oneway.sending import SPREAD, new_session
from hamstream.net.oneway.transmitter import Transmitter
from hamstream.oneway.send.packing import LogPacker, Transmission
from hamstream.signals import endings_held

_IDLE = 0.5  # seconds between the empty passages that tell a receiver what it has missed
_SHORTEST_PASSAGE, _LONGEST_PASSAGE = 256, 8 << 20


def send_log(source: Source, loss: float, transmitter: Transmitter) -> int:
    """Send all of `source`, and give its length. One passage gathers while another leaves."""
    affordable = transmitter.rate * SPREAD
    packer = LogPacker(new_session(), loss, affordable)
    room = min(max(int(affordable * (1 - loss)), _SHORTEST_PASSAGE), _LONGEST_PASSAGE)
    backlog, pause = _Backlog(source, room), 0.0

    def send(transmission: Transmission, wait: Callable[[float], None]) -> None:
        apart = SPREAD / transmission.length if transmission.data_bytes or backlog.is_spent else 0
        transmitter.send(transmission.datagrams, apart=apart, wait=wait)

    try:
        while not backlog.is_spent:
            backlog.await_data(pause)
            with endings_held():  # what has left the backlog must reach the wire
                backlog.fill(0)
                data = backlog.take()
                send(packer.pack(data, last=backlog.is_spent), backlog.fill)
            pause = SPREAD / 2 if data else _IDLE
    except KeyboardInterrupt:  # the usual end of a log, which must not cost what has been read
        while data := backlog.take():
            send(packer.pack(data), time.sleep)
        send(packer.pack(b""), time.sleep)
        raise
    return packer.offset


class _Backlog:
    """What has been read and not yet sent: about `room` bytes at most."""

    def __init__(self, source: Source, room: int) -> None:
        self._fd, self._chunks, self._room = source.fd, source.chunks(), room
        self._data = bytearray()
        self._has_ended = False

    @property
    def is_spent(self) -> bool:
        return self._has_ended and not self._data

    def await_data(self, seconds: float) -> None:
        if not self._data and not self._has_ended:
            select.select([self._fd], [], [], seconds)

    def fill(self, seconds: float) -> None:
        """Spend this long reading."""
        deadline = time.monotonic() + seconds
        while not self._has_ended and len(self._data) < self._room:
            if not select.select([self._fd], [], [], max(deadline - time.monotonic(), 0))[0]:
                return
            chunk = next(self._chunks, b"")
            self._data += chunk
            self._has_ended = not chunk
        time.sleep(max(deadline - time.monotonic(), 0))

    def take(self) -> bytes:
        """Whole lines if there are any, so that a gap or a late start costs whole lines."""
        length = self._data.rfind(b"\n", 0, self._room) + 1 or self._room
        data = bytes(self._data[:length])
        del self._data[:length]
        return data
