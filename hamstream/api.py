"""Protecting and recovering bytes in memory, all at once or a piece at a time."""

from collections.abc import Iterable

from hamstream import container
from hamstream.codec import Buffer
from hamstream.report import Report


class Encoder:
    """Protects a stream piece by piece. The output does not depend on how the input is cut.

    `overhead` is the most parity to add, in percent (15 unless given). `code=(N, K)` picks a
    plain extended Hamming code instead. `burst` is the length of a damaged run to survive.
    Raises ValueError for a choice that cannot be met.
    """

    def __init__(
        self, *, overhead: float | None = None, code: tuple[int, int] | None = None, burst: int = 0
    ) -> None:
        options = container.Options(overhead, code, burst)
        self._encoder: container.FrameEncoder | None = container.FrameEncoder(
            options, in_pieces=True
        )

    def feed(self, data: Buffer) -> bytes:
        """Take more data, and return the protected bytes that are ready, often none."""
        return b"".join(self._unfinished().feed(data))

    def finish(self) -> bytes:
        """Return the rest. A stream without it is a truncated one."""
        encoder, self._encoder = self._unfinished(), None
        return b"".join(encoder.finish())

    def _unfinished(self) -> container.FrameEncoder:
        if self._encoder is None:
            raise ValueError("the encoder has finished")
        return self._encoder


class Decoder:
    """Recovers a stream piece by piece. Every byte it returns has passed a checksum.

    Once data is lost it returns no more, and the next call raises UncorrectableError. With
    `salvage` it goes on instead, with zeros in the ranges that `report` names.
    """

    def __init__(self, *, salvage: bool = False) -> None:
        self._decoder, self._salvage = container.FrameDecoder(), salvage
        self._finished = False

    @property
    def report(self) -> Report:
        """The damage met so far."""
        return self._decoder.report

    def feed(self, data: Buffer) -> bytes:
        """Take more protected bytes, and return the data that is ready, often none."""
        self._check_usable()
        return _joined(self._decoder.feed(data), self._salvage)

    def finish(self) -> bytes:
        """Return the rest. The data is whole only if this returns, without `salvage`."""
        self._check_usable()
        self._finished = True
        data = _joined(self._decoder.finish(), self._salvage)
        if not self._salvage:
            self.report.raise_if_lost()
        return data

    def _check_usable(self) -> None:
        if not self._salvage:
            self.report.raise_if_lost()
        if self._finished:
            raise ValueError("the decoder has finished")


def protect(
    data: Buffer,
    *,
    overhead: float | None = None,
    code: tuple[int, int] | None = None,
    burst: int = 0,
) -> bytes:
    """Return `data` as a protected stream. The options are those of `Encoder`.

    >>> damaged = bytearray(protect(b"worth keeping"))
    >>> damaged[:40] = bytes(40)
    >>> recover(damaged)
    b'worth keeping'
    """
    encoder = Encoder(overhead=overhead, code=code, burst=burst)
    return encoder.feed(data) + encoder.finish()


def recover(data: Buffer) -> bytes:
    """Return the original of a protected stream, or of several joined.

    Raises UncorrectableError if any of it is lost, and FormatError if it is no such stream.
    """
    decoder = container.FrameDecoder()
    original = _joined(decoder.read([data]), salvage=False)
    decoder.report.raise_if_lost()
    return original


def _joined(outcomes: Iterable[container.Outcome], salvage: bool) -> bytes:
    pieces = (piece for outcome in outcomes for piece in outcome.pieces(salvage=salvage))
    return b"".join(bytes(piece) if isinstance(piece, int) else piece for piece in pieces)
