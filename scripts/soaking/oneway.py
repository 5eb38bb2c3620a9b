"""A batch of files or a log, sent one way through loss, outages, flips and forged rows."""

import random
from collections import defaultdict
from collections.abc import Iterator

from hamstream.oneway.reassembly.demultiplexer import Demultiplexer
from hamstream.oneway.reassembly.events import (
    Event,
    FileData,
    FileEnd,
    Incoming,
    LogData,
    LogEnd,
    LogGap,
    Vanished,
)
from hamstream.oneway.wire.datagram import Packet, read_datagrams, write_datagrams
from hamstream.oneway.wire.packing import FilePacker, LogPacker, Transmission
from hamstream.oneway.wire.payloads import PIECE
from soaking import Ending, Result

WEIGHT = 4

# The most bytes of each class, and how often it is drawn.
_SIZES = {
    "up to 1 KiB": (1 << 10, 800),
    "up to 32 KiB": (32 << 10, 190),
    "up to 1 MiB": (1 << 20, 10),
}


def trial(seed: int) -> Result:
    """No loss is within a promise, since any block may fail: the cases give the odds."""
    chance = random.Random(seed)
    (size,) = chance.choices(list(_SIZES), [weight for _, weight in _SIZES.values()])
    count, loss = chance.randint(1, 4), chance.choice([0.01, 0.05, 0.2, 0.4])
    parts = [chance.randbytes(chance.randint(0, _SIZES[size][0] // count)) for _ in range(count)]
    is_log, within = chance.random() < 0.25, chance.random() < 0.5
    transmissions = (_log if is_log else _batch)(parts, loss)
    sent = [datagram for transmission in transmissions for datagram in transmission.datagrams]
    arrived = _weather(chance, sent, loss) if within else _storm(chance, sent)
    events = _receive(chance, arrived, logs=is_log)
    if not events:
        return Result("no sound datagram arrived", Ending.REFUSED)
    ending = (_judge_log if is_log else _judge_batch)(events, parts)
    case = "log" if is_log else f"files {size}"
    return Result(f"{case}, {'at the stated loss' if within else 'beyond'}", ending)


def _batch(files: list[bytes], loss: float) -> Iterator[Transmission]:
    packer = FilePacker(1, len(files), loss, 2 * PIECE)
    for number, data in enumerate(files):
        yield from packer.begin(b"%d" % number)
        yield from packer.feed(data)
        yield from packer.end()
    yield from packer.flush()


def _log(parts: list[bytes], loss: float) -> Iterator[Transmission]:
    packer = LogPacker(1, loss, 2000)
    return (packer.pack(part, last=at == len(parts)) for at, part in enumerate(parts, 1))


def _weather(chance: random.Random, sent: list[bytes], loss: float) -> list[bytes]:
    """Loss, with duplicates and reordering."""
    kept = [datagram for datagram in sent if chance.random() >= loss]
    reach = chance.choice([0, 5, 50])
    timed = [(at + chance.uniform(0, reach), d) for at, d in enumerate(kept)]
    timed += [(at + reach, datagram) for at, datagram in timed if chance.random() < 0.05]
    return [datagram for _, datagram in sorted(timed)]


def _storm(chance: random.Random, sent: list[bytes]) -> list[bytes]:
    start = chance.choice([0, chance.randrange(len(sent))])
    stop = start + chance.choice([0, chance.randrange(len(sent))])
    kept = _weather(chance, sent[:start] + sent[stop:], chance.uniform(0, 0.95))
    for at in chance.sample(range(len(kept)), min(chance.choice([0, 1, 8]), len(kept))):
        kept[at] = _spoiled(chance, kept[at])
    return kept


def _spoiled(chance: random.Random, datagram: bytes) -> bytes:
    kind = chance.random()
    if kind < 0.2:
        return datagram[: chance.randrange(len(datagram))]
    if kind < 0.5 and isinstance(packet := read_datagrams([datagram])[0], Packet):
        # As if damage had slipped past the checksum.
        return write_datagrams(packet.head, [(packet.place, chance.randbytes(len(packet.row)))])[0]
    flips = chance.sample(range(8 * len(datagram)), chance.randint(1, 40))
    return (int.from_bytes(datagram) ^ sum(1 << bit for bit in flips)).to_bytes(len(datagram))


def _receive(chance: random.Random, datagrams: list[bytes], *, logs: bool) -> list[Event]:
    demultiplexer, step = Demultiplexer(10, logs=logs), chance.choice([7, 40, 999])
    heard = [(item, "near") for item in read_datagrams(datagrams)]
    events: list[Event] = []
    for at in range(0, len(heard), step):
        events += demultiplexer.feed(heard[at : at + step], at / 5000)
    events += demultiplexer.finish(60)
    assert events or not any(isinstance(item, Packet) for item, _ in heard), "a loss in silence"
    return events


def _judge_batch(events: list[Event], files: list[bytes]) -> Ending:
    got: dict[Incoming, bytes] = defaultdict(bytes)
    whole, unaccounted = 0, set(range(len(files)))
    for event in events:
        match event:
            case FileData(file, offset, data):
                got[file] += data
                if data != files[int(file.name)][offset : offset + len(data)]:
                    return Ending.WRONG
            case FileEnd(file):
                unaccounted.remove(int(file.name))
                whole += not file.is_lost
                if not file.is_lost and got[file] != files[int(file.name)]:
                    return Ending.WRONG
            case Vanished(_, first, count):
                unaccounted -= set(range(first, first + (count or len(files))))
    if unaccounted:
        return Ending.BROKEN_PROMISE
    return Ending.RECOVERED if whole == len(files) else Ending.LOSS_NAMED


def _judge_log(events: list[Event], parts: list[bytes]) -> Ending:
    rest, is_whole = b"".join(parts), True
    for event in events:
        match event:
            case LogData(data=data) if not rest.startswith(data):
                return Ending.WRONG
            case LogData(data=data):
                rest = rest[len(data) :]
            case LogGap(_, _, length):
                rest, is_whole = rest[length:], False
            case LogEnd(_, report) if report.truncated:
                return Ending.LOSS_NAMED
    if rest:
        return Ending.WRONG
    return Ending.RECOVERED if is_whole else Ending.LOSS_NAMED
