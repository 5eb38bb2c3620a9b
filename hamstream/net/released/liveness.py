"""Decides when a protected stream sends marks, and when its peer's silence means a loss.

A side that pauses with data unconfirmed says how much it has sent, until the peer says that it
has heard it all. A side that is taking data in, or that its own reader holds up, shows that it
is alive. So a slow or blocked link is never silent for long, and a settled one sends nothing.
Time is counted in ticks, so that a process that was suspended does not blame its peer.
"""

from hamstream.container.live import COUNTS, LiveDecoder, LiveEncoder, Mark, MarkKind

TICK = 0.5
BEAT = 4.0
"""Seconds between signs of life."""

_PAUSE_TICKS, _BEAT_TICKS = 2, round(BEAT / TICK)


class Liveness:
    def __init__(self, encoder: LiveEncoder, decoder: LiveDecoder) -> None:
        self._encoder, self._decoder = encoder, decoder
        self._confirmed = 0
        self._ask_in = 0
        self._answer_in: int | None = None
        self._silent_ticks = 0

    @property
    def confirmed(self) -> bool:
        """Whether the peer has all that was sent."""
        return self._confirmed == self._encoder.count

    @property
    def data_confirmed(self) -> bool:
        """Whether the peer has all that was sent, but perhaps for the end frame."""
        return self.confirmed or self._confirmed == self._encoder.offset % COUNTS

    @property
    def silence(self) -> float:
        """For how long the peer has owed something and sent nothing."""
        return self._silent_ticks * TICK

    @property
    def marks_due(self) -> bool:
        return self._answer_in == 0 or (self._ask_in == 0 and not self.confirmed)

    def sent(self) -> None:
        self._ask_in = _PAUSE_TICKS

    def progressed(self) -> None:
        """Some of a frame has arrived, or is waiting for the reader."""
        self._silent_ticks = 0
        if self._answer_in is None:
            self._answer_in = _BEAT_TICKS

    def asked(self) -> None:
        self._silent_ticks = self._answer_in = 0

    def answered(self, count: int) -> None:
        self._silent_ticks, self._confirmed = 0, count

    def tick(self, listening: bool) -> None:
        self._ask_in = max(self._ask_in - 1, 0)
        if self._answer_in:
            self._answer_in -= 1
        if not listening:
            self.progressed()
        elif self._decoder.in_frame or not self.confirmed:
            self._silent_ticks += 1

    def take_marks(self) -> bytes:
        """The marks that are due. They must be the next bytes sent."""
        marks = b""
        if self._answer_in == 0:
            marks += bytes(Mark(MarkKind.HEARD, self._decoder.count))
            self._answer_in = None
        if self._ask_in == 0 and not self.confirmed:
            marks += bytes(Mark(MarkKind.SENT, self._encoder.count))
            self._ask_in = _BEAT_TICKS
        return marks

    def farewell(self) -> bytes:
        """A last answer, twice, as the peer will not be able to ask again."""
        return 2 * bytes(Mark(MarkKind.HEARD, self._decoder.count))
