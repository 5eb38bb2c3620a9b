"""The receiving end of a UDP transfer, which must judge for itself when the stream is over."""

import math
from collections.abc import Iterator
from time import monotonic

from hamstream.container import Decoder
from hamstream.net.transfer.beats import opening_beat
from hamstream.net.transfer.catcher import Catcher
from hamstream.net.transfer.verdict import Verdict

DEFAULT_SILENCE = 10.0

_STRAGGLERS = 0.5  # seconds to wait for reordered datagrams, once the end has come


class UdpReceiver:
    """With no `timeout`, it waits for ever for the stream to begin."""

    def __init__(self, catcher: Catcher, decoder: Decoder, timeout: float | None) -> None:
        self.trouble: str | None = None
        """Why the input stopped, if it was not complete."""
        self._catcher, self._decoder = catcher, decoder
        self._silence = timeout or DEFAULT_SILENCE
        self._deadline = monotonic() + timeout if timeout else math.inf

    def chunks(self) -> Iterator[bytes]:
        """What arrives. Feed each chunk to the decoder before asking for the next.

        Only new cells of the stream being followed, and its sender's beats, put off the timeout.
        """
        decoder, followed, source = self._decoder, 0, None
        while (left := self._deadline - monotonic()) > 0:
            if not (taken := self._catcher.take(min(left, 3600))):
                continue
            sender, short, data = taken
            if short and opening_beat(data):
                if source in (None, sender) and self._deadline < math.inf:
                    self._put_off()
                continue
            yield data
            if decoder.followed_bytes != followed:
                followed, source = decoder.followed_bytes, sender
                self._put_off()
        if not decoder.may_finish:
            self.trouble = f"silent for {self._silence:g} s"

    def answer(self, verdict: Verdict) -> None:
        """The link goes one way, so the sender is told nothing."""

    def _put_off(self) -> None:
        wait = min(_STRAGGLERS, self._silence) if self._decoder.may_finish else self._silence
        self._deadline = monotonic() + wait
