"""The receiving half of a protected stream, for which any loss is the end."""

from collections.abc import Iterator

from hamstream.container.live import (
    MARKER_SIZE,
    Cut,
    End,
    Event,
    Gap,
    LiveDecoder,
    LiveEncoder,
    Mark,
    MarkKind,
    record_near,
)
from hamstream.net.released.liveness import Liveness
from hamstream.report import FormatError, UncorrectableError


class Inbound:
    """Turns what arrives into data, and keeps `liveness` informed. It does no I/O."""

    def __init__(self, encoder: LiveEncoder) -> None:
        self.decoder = LiveDecoder()
        self.liveness = Liveness(encoder, self.decoder)
        self._own_stream = encoder.stream
        self._opening = b""
        self._ended = False

    def feed(self, wire: bytes) -> Iterator[bytes]:
        """The data in `wire`, and b"" for the end. Raises at the first loss."""
        if len(self._opening) < MARKER_SIZE:
            self._opening += wire[: MARKER_SIZE - len(self._opening)]
            if len(self._opening) == MARKER_SIZE and not record_near(self._opening):
                raise FormatError("the peer does not speak live hamstream, or its start is lost")
        yield from self._accept(self.decoder.feed(wire))
        if self.decoder.in_frame:
            self.liveness.progressed()

    def finish(self) -> Iterator[bytes]:
        return self._accept(self.decoder.finish())

    def loss(self, what: str) -> UncorrectableError:
        self.decoder.report.truncated = True
        return UncorrectableError(what, self.decoder.report)

    def _accept(self, events: Iterator[Event]) -> Iterator[bytes]:
        decoder = self.decoder
        for event in events:
            if decoder.stream == self._own_stream:
                raise FormatError("the peer does not speak live hamstream: it only echoes")
            if self._ended and not isinstance(event, Mark):
                raise FormatError("the peer began a second stream on one connection")
            match event:
                case bytes():
                    self.liveness.progressed()
                    yield event
                case End():
                    self._ended = True
                    self.liveness.asked()
                    yield b""
                case Gap(offset):
                    raise self.loss(f"a frame is beyond repair at byte {offset:,}")
                case Cut(offset):
                    raise self.loss(f"the stream ended early, at byte {offset:,}")
                case _ if event.kind is MarkKind.HEARD:
                    self.liveness.answered(event.count)
                case _ if event.kind is MarkKind.WAITING:
                    raise FormatError("the peer is `hamstream send`, which needs `receive`")
                case _ if event.count == decoder.count:
                    self.liveness.asked()
                case _:
                    raise self.loss(f"a frame was lost at byte {decoder.report.bytes:,}")
