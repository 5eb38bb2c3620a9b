"""What the one-way tests share: both ends of the wire, with no socket and no clock."""

import hashlib
import os
import random
from collections import defaultdict
from pathlib import Path

from hamstream.container import FrameEncoder, Options
from hamstream.oneway.reassembly.demultiplexer import Demultiplexer
from hamstream.oneway.reassembly.events import FileData, FileEnd, LogData
from hamstream.oneway.wire.datagram import MARKER, read_datagrams
from hamstream.oneway.wire.packing import FilePacker, Labeller
from hamstream.oneway.wire.payloads import LARGEST_PAYLOAD, FileAttributes

from support import MIB, sample

STAMP = FileAttributes(0o640, 1_700_000_000_123_456_789)
TIMEOUT = 10


def volleys(files, loss=0.05, *, session=1, bundle=LARGEST_PAYLOAD, stamp=STAMP):
    """The datagrams of each bundle of a batch. A file that is None is withdrawn."""
    packer, made = FilePacker(session, len(files), loss, bundle), []
    for name, data in files.items():
        made += packer.begin(name)
        packer.stamp = stamp
        made += [*packer.feed(data or b""), *packer.end(whole=data is not None)]
    return [list(transmission.datagrams) for transmission in [*made, *packer.flush()]]


def batch(files, *arguments, **options):
    return [
        datagram
        for transmission in volleys(files, *arguments, **options)
        for datagram in transmission
    ]


def cells(data, name=None, session=1):
    """With no name, as an older sender sends them."""
    encoder, labeller = FrameEncoder(Options(datagram=True)), Labeller(session, name or b"", STAMP)
    frames = [*encoder.feed(data), *encoder.finish()]
    sent = [datagram for frame in frames for datagram in labeller.datagrams(frame)]
    return [datagram for datagram in sent if name is not None or not datagram.startswith(MARKER)]


def lossy(datagrams, loss, seed=0):
    chance = random.Random(seed)
    return [datagram for datagram in datagrams if chance.random() >= loss]


def heard(datagrams, sender="near:1"):
    return [(item, sender) for item in read_datagrams(datagrams)]


class Far:
    """A receiver that keeps all it is told."""

    def __init__(self, *, logs=False):
        self.switchboard, self.now = Demultiplexer(TIMEOUT, logs=logs), 0.0
        self.events = []
        self.whole, self.lost = {}, []
        self._data = defaultdict(bytearray)

    def hear(self, datagrams, sender="near:1"):
        for at in range(0, len(datagrams), 200):
            self._feed(heard(datagrams[at : at + 200], sender), 0.001)
        return self

    def wait(self, seconds=TIMEOUT + 1):
        for _ in range(round(seconds / 0.05)):
            self._feed([], 0.05)
        return self

    def told(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def log(self):
        return b"".join(event.data for event in self.told(LogData))

    def _feed(self, items, seconds):
        self.now += seconds
        for event in self.switchboard.feed(items, self.now):
            self.events.append(event)
            if isinstance(event, FileData):
                self._data[event.file] += event.data
            elif isinstance(event, FileEnd) and event.file.is_lost:
                self.lost.append(event.file.name)
            elif isinstance(event, FileEnd):
                assert not event.file.name or event.file.name not in self.whole
                self.whole[event.file.name] = bytes(self._data.pop(event.file, b""))


def make_tree(root):
    """A folder with awkward names, modes and sizes. Returns how many files it has."""
    files = {f"many/{n}": sample(n * 7) for n in range(200)}
    files |= {"large": sample(3 * MIB), "a/b/c/\x1b[31m\udcff\né": b"", "-": b"dash", ".dot": b"."}
    for number, (name, data) in enumerate(files.items()):
        path = Path(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        path.chmod([0o644, 0o600, 0o755, 0o444][number % 4])
        os.utime(path, ns=(0, STAMP.mtime + number))
    Path(root, "a/b").chmod(0o700)
    Path(root, "a/open").mkdir()
    Path(root, "a/empty").mkdir(0o750)
    return len(files)


def snapshot(root):
    """Each file and empty folder, with its bytes, mode and mtime."""
    return {
        str(path.relative_to(root)): (
            path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest(),
            path.stat().st_mode,
            path.stat().st_mtime_ns,
        )
        for path in Path(root).rglob("*")
        if path.is_file() or not os.listdir(path)
    }
