"""Files and connections over TCP, UDP and serial lines.

`send` and `receive` choose among `transfer`, which hears back from the receiver, and the package
`oneway`. `driver` runs a link over one of the `carriers`, for transfers, for the `tunnel` and for a
ProtectedStream. `relay` is the bad line to try them on.
"""

from typing import TYPE_CHECKING

from hamstream.lazy import export_lazily

__all__ = ["receive", "send"]

LEAST_LOSS, DEFAULT_LOSS, MOST_LOSS = 0.01, 0.05, 0.40
"""The share of datagrams whose loss a one-way transfer can be made to survive."""

if TYPE_CHECKING:
    from hamstream.net.receive import receive
    from hamstream.net.send import send

export_lazily(__name__, {name: name for name in __all__})
