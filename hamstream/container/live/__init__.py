"""Live frames: short ones that leave as soon as input pauses. Specified in docs/format-live.md."""

from hamstream.container.live.decoder import LiveDecoder, starts_live
from hamstream.container.live.encoder import LiveEncoder
from hamstream.container.live.events import Cut, End, Event, Gap
from hamstream.container.live.header import MAX_LENGTH
from hamstream.container.live.marks import COUNTS, Mark, MarkKind
from hamstream.container.live.scanner import MARKER_SIZE, record_near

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
