"""Live frames: short ones that leave as soon as input pauses. Specified in docs/format-live.md."""

from hamstream.container.live.decoder import LiveDecoder, starts_live
from hamstream.container.live.encoder import LiveEncoder
from hamstream.container.live.events import Cut, End, Event, Gap
from hamstream.container.live.header import MAX_LENGTH
from hamstream.container.live.marks import Mark, MarkKind

__all__ = [
    "MAX_LENGTH",
    "Cut",
    "End",
    "Event",
    "Gap",
    "LiveDecoder",
    "LiveEncoder",
    "Mark",
    "MarkKind",
    "starts_live",
]
