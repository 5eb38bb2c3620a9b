"""Sends files: a lone one as a stream of cells, or a batch in bundles."""

import os
import select
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from hamstream.container import FrameEncoder, Options
from hamstream.files.disk.source import Source
from hamstream.files.disk.steady import SteadyReading, changed_while_sent
from hamstream.net.oneway.outgoing import Outgoing, stamp_of, wire_name
from hamstream.net.oneway.transmitter import Transmitter
from hamstream.net.transfer.beats import BEAT_EVERY, new_beat
from hamstream.oneway.send.labelling import Labeller
from hamstream.oneway.send.packing import FilePacker, Transmission, beat

SPREAD = 0.2
"""Seconds that even the smallest bundle takes, so that a short outage does not hit all of it."""
FILES_A_SECOND = 4000
"""The receiver has to create each file, however few bytes it took on the wire."""

Advance = Callable[[int], None]


def new_session() -> int:
    return int.from_bytes(os.urandom(4))


def send_cells(source: Source, options: Options, transmitter: Transmitter, sent: Advance) -> int:
    """Send `source`, and give its length. `sent` is told of bytes on the wire."""
    encoder = FrameEncoder(options)
    stamp = stamp_of(source.stat) if source.is_file and source.path != "-" else None
    labeller = Labeller(new_session(), wire_name(source.path), stamp)

    def send(frames: Iterable[bytes]) -> None:
        for cells in frames:
            datagrams = labeller.datagrams(cells)
            transmitter.send(datagrams, sent=lambda burst: sent(sum(map(len, burst))))

    reading, show_life = SteadyReading(source), partial(transmitter.show_life, new_beat())
    for chunk in _patiently(source, reading.chunks(), show_life):
        send(encoder.feed(chunk))
    reading.confirm(show_life)  # with no end, the receiver takes it for lost
    send(encoder.finish())
    return encoder.sealed


class BatchSender:
    """`sent` is told of bytes of data, and `failed` of each file that could not be sent."""

    def __init__(
        self, transmitter: Transmitter, sent: Advance, failed: Callable[[OSError], None]
    ) -> None:
        self.files = self.bytes = 0
        """What was sent whole."""
        self._transmitter, self._sent, self._failed = transmitter, sent, failed
        self._session = new_session()
        self._show_life = partial(transmitter.show_life, beat(self._session))

    def send(self, batch: Sequence[Outgoing], loss: float) -> None:
        packer = FilePacker(self._session, len(batch), loss)
        for file in batch:
            for transmission in self._pack(file, packer):
                self._send(transmission)
        for transmission in packer.flush():
            self._send(transmission)

    def _pack(self, file: Outgoing, packer: FilePacker) -> Iterator[Transmission]:
        """A file that fails keeps its place in the batch, so that the receiver can name it."""
        yield from packer.begin(file.name)
        length = 0
        try:
            if file.folder:
                packer.stamp = file.folder
            else:
                with Source(file.path, follow=not file.is_walked) as source:
                    if source.is_file and file.name:
                        packer.stamp = stamp_of(source.stat)
                    for chunk in _patiently(source, source.chunks(), self._show_life):
                        length += len(chunk)
                        yield from packer.feed(chunk)
                    if source.is_file and source.has_changed():
                        raise changed_while_sent(source)
                self.files, self.bytes = self.files + 1, self.bytes + length
        except OSError as error:
            self._failed(error)
            yield from packer.end(whole=False)
        else:
            yield from packer.end()

    def _send(self, transmission: Transmission) -> None:
        seconds = max(SPREAD, transmission.files / FILES_A_SECOND)
        self._transmitter.send(
            transmission.datagrams,
            apart=seconds / transmission.length,
            sent=lambda burst: self._sent(
                transmission.data_bytes * len(burst) // transmission.length
            ),
        )


def _patiently(
    source: Source, chunks: Iterator[bytes], show_life: Callable[[], None]
) -> Iterator[bytes]:
    """The `chunks` of `source`, with the receiver told to wait while they are slow."""
    while True:
        show_life()
        if select.select([source.fd], [], [], BEAT_EVERY)[0]:
            if not (chunk := next(chunks, b"")):
                return
            yield chunk
