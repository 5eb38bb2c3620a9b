"""Live frames: short ones that leave as soon as input pauses. Specified in docs/format-live.md."""

from hamstream.container.live.scanner import MARKER_SIZE, record_near
from hamstream.container.live.stream import (
    Cut,
    End,
    Event,
    Gap,
    LiveDecoder,
    LiveEncoder,
    starts_live,
)
from hamstream.container.live.wire import COUNTS, MAX_LENGTH, Mark, MarkKind

__all__ = [
    "COUNTS",
    "MARKER_SIZE",
    "MAX_LENGTH",
    "Cut",
    "End",
    "Event",
    "Gap",
    "LiveDecoder",
    "LiveEncoder",
    "Mark",
    "MarkKind",
    "record_near",
    "starts_live",
]
