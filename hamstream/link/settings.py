"""What one end of a link is told before it starts."""

from dataclasses import dataclass

from hamstream.codec import Code
from hamstream.link.packets import Role

DEFAULT_TIMEOUT = 20.0
SHORTEST_TIMEOUT = 5.0
"""For an end that may meet an old peer, which shows life only every 4 s."""
WINDOW = 4 << 20
"""The most of one stream's data that an end holds, in each direction."""


@dataclass(frozen=True)
class Settings:
    role: Role
    datagrams: bool = False
    """Whether each frame travels alone, and may be lost or overtaken. If not, it is a line."""
    timeout: float = DEFAULT_TIMEOUT
    """Seconds of silence after which the peer counts as gone."""
    keepalive: bool = True
    """Whether to check on an idle peer. A carrier that reports its own death needs no checks."""
    code: Code | None = None
    """The code for data, or None to follow the line."""
    rate: int | None = None
    """The most bytes a second to put on the wire."""
    window: int = WINDOW
