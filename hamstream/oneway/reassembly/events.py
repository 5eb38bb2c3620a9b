"""What a receiver learns, and how it remembers that within bounds."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from hamstream.oneway.wire.payloads import FileAttributes
from hamstream.report import Report


@dataclass(eq=False)
class Incoming:
    """A file on its way. All of it but `sender` and `turn` may change until it has ended."""

    sender: str
    turn: int
    """Higher for a transfer that began later."""
    name: bytes = b""
    """As the wire gave it, so not to be trusted. Empty if it has none."""
    stamp: FileAttributes | None = None
    number: int = 0
    total: int = 1
    """Files in its batch."""
    session: int | None = None
    """Of its batch, or of the label that named it."""
    report: Report = field(default_factory=Report)
    trouble: str | None = None
    """Why its end never came."""
    fatal_loss: float = 0
    """The share of datagrams lost in the worst of its blocks that failed, if that is known."""

    @property
    def cause(self) -> str | None:
        """What went wrong on the way, which only the receiver can tell the user."""
        loss = f"{self.fatal_loss:.1%} of datagrams missing" if self.fatal_loss else None
        return self.trouble or loss

    @property
    def is_folder(self) -> bool:
        return self.name.endswith(b"/") and not self.report.bytes

    @property
    def is_lost(self) -> bool:
        return self.report.status == "uncorrectable"


class FileData(NamedTuple):
    """Bytes that are right. They come in order, but may follow a loss."""

    file: Incoming
    offset: int
    data: memoryview


class FileEnd(NamedTuple):
    """No more of it will come. It is whole, unless it `is_lost`."""

    file: Incoming


class Vanished(NamedTuple):
    """Files of a batch of which not even the names arrived. None means not known."""

    sender: str
    first: int
    files: int | None
    total: int | None


class LogData(NamedTuple):
    sender: str
    session: int
    data: bytes


class LogGap(NamedTuple):
    """Bytes that will not come, counted from the start of this sender's log."""

    sender: str
    offset: int
    length: int


class LogStart(NamedTuple):
    sender: str


class LogEnd(NamedTuple):
    """With `trouble`, the sender did not say that it had finished, and may yet go on."""

    sender: str
    report: Report
    trouble: str | None


class Ignored(NamedTuple):
    """A sender that this receiver cannot serve."""

    sender: str
    why: str
    reason: str = ""
    """A word by which the command knows what to advise."""


Event = FileData | FileEnd | Vanished | LogData | LogGap | LogStart | LogEnd | Ignored


Key = TypeVar("Key")
Value = TypeVar("Value")

_MOST = 4096


class Recent(Generic[Key, Value]):
    """Forgets what was put longest ago."""

    def __init__(self) -> None:
        self._values: OrderedDict[Key, Value] = OrderedDict()

    def get(self, key: Key) -> Value | None:
        return self._values.get(key)

    def put(self, key: Key, value: Value) -> None:
        self._values[key] = value
        self._values.move_to_end(key)
        if len(self._values) > _MOST:
            self._values.popitem(last=False)
