"""Seeded trials of mixed damage, within the promises and beyond them.

    python scripts/soak.py [--trials N] [--first SEED] [--jobs N]

Exits 1 if any wrong byte was reported as right, or if promised damage was not survived.
"""

import argparse
import random
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from multiprocessing import Pool

from hamstream import FormatError, Range, Report
from hamstream.container import Decoder, Encoder, Options, Outcome
from hamstream.container.layout.frame import Frame
from hamstream.container.layout.promises import promise
from hamstream.container.mend.placed import runs_in
from hamstream.noise import Channel, Noise

KIB, MIB = 1 << 10, 1 << 20
PLAIN_CODES = [(4, 1), (8, 4), (13, 8), (22, 16), (39, 32), (72, 64), (266, 256), (1036, 1024)]
OVERHEADS = [8, 15, 15, 15, 30, 65]
# The largest size of each class, and how often it is drawn.
SIZE_CLASSES = {
    "tiny": (300, 350),
    "small": (32 * KIB, 400),
    "medium": (MIB, 60),
    "many small frames": (128 * KIB, 182),
    "one large frame": (14 * MIB, 5),
    "several large frames": (30 * MIB, 3),
}


@dataclass(frozen=True)
class SmallFrames(Options):
    """Frames of a few kilobytes, so that what happens between frames is tried often."""

    @cached_property
    def full(self) -> Frame:
        return Frame(self.row_code, 128, 2 + 32 // self.row_code.rows, 0, sidecar=self.sidecar)


@dataclass
class Wreck:
    """Protected bytes on their way to the decoder."""

    chance: random.Random
    data: bytearray
    stranger: Callable[[], bytes]
    has_strangers: bool = False

    def place(self, length: int) -> int:
        room = max(len(self.data) - length, 0)
        return self.chance.choice([0, room, *(self.chance.randint(0, room) for _ in range(4))])

    def flip(self, rate: float) -> None:
        self.data[:] = Channel(Noise(ber=rate), self.chance.getrandbits(32)).apply(bytes(self.data))

    def run(self, length: int, *, may_cut: bool = True) -> None:
        length = min(length, len(self.data))
        at, fillers = self.place(length), [bytes(length), b"\xff" * length]
        fillers += [self.chance.randbytes(length), *[b""] * may_cut]
        self.data[at : at + length] = self.chance.choice(fillers)

    def misdirect(self, length: int) -> None:
        """Write valid cells, this stream's or another's, over the wrong place."""
        source = self.chance.choice([lambda: bytes(self.data), self.stranger])()
        self.has_strangers = True
        length = min(length, len(source), len(self.data))
        at = self.place(length)
        start = self.chance.choice([0, at, self.chance.randint(0, len(source) - length)])
        piece = source[start : start + length]
        self.data[at : at + len(piece)] = piece

    def sectors(self, share: float) -> None:
        starts = range(0, len(self.data) - 4095, 4096)
        for at in self.chance.sample(starts, int(share * len(starts))):
            self.data[at : at + 4096] = bytes(4096)

    def slip(self, places: int) -> None:
        for _ in range(places):
            at, count = self.place(0), self.chance.randint(1, 16)
            dropped = self.chance.choice([0, count])
            self.data[at : at + dropped] = self.chance.randbytes(count - dropped)

    def truncate(self) -> None:
        del self.data[self.chance.randint(0, len(self.data)) :]


def trial(seed: int) -> tuple[str, str, str]:
    """The size class, the side of the limits, and how it ended."""
    chance = random.Random(seed)
    (size_class,) = chance.choices(list(SIZE_CLASSES), [n for _, n in SIZE_CLASSES.values()])
    largest = SIZE_CLASSES[size_class][0]
    data = _content(chance, chance.randint(largest // 2 if largest > MIB else 0, largest))
    options = _options(chance, small_frames=size_class == "many small frames")
    frame = options.frame(len(data), last=True)
    # The stranger is another version of the same file, the hardest kind to tell from it.
    changed = chance.randint(0, len(data))
    other = data[:changed] + b"new" + data[changed:]
    pristine = _encode(options, data)
    stored = Wreck(chance, bytearray(pristine), lambda: _encode(options, other))
    original = Wreck(chance, bytearray(data), lambda: other) if options.sidecar else None
    within = chance.random() < 0.5
    if within:
        _keep_promise(chance, frame, stored, original)
    else:
        for _ in range(chance.randint(1, 3)):
            _exceed(chance, frame, chance.choice([stored, original or stored]))
    if not within and stored.has_strangers and _is_outvoted(stored.data, pristine):
        return trial(seed + 10**12)
    ending = _judge(chance, data, stored, original, single=options.datagram)
    if within and ending not in ("recovered", "WRONG"):
        ending = "BROKEN PROMISE"
    if ending.isupper():
        print(f"seed {seed}: {ending} with {len(data)} bytes and {options}", flush=True)
    return size_class, "within" if within else "beyond", ending


def _content(chance: random.Random, size: int) -> bytes:
    kind = chance.random()
    if kind < 0.1:
        return bytes(size)
    if kind < 0.25:  # a stream inside the stream
        inner = _encode(Options(), chance.randbytes(chance.randint(0, min(size, MIB))))
        return (inner * (size // len(inner) + 1))[:size]
    return chance.randbytes(size)


def _options(chance: random.Random, *, small_frames: bool) -> Options:
    options = (SmallFrames if small_frames else Options)(sidecar=chance.random() < 0.2)
    if chance.random() < 0.3:
        options = replace(options, code=chance.choice(PLAIN_CODES[: 6 if small_frames else None]))
    else:
        options = replace(options, overhead=chance.choice(OVERHEADS))
    if not small_frames and chance.random() < 0.1:
        return replace(options, burst=chance.randint(1, 32 * KIB))
    if not (small_frames or options.sidecar) and chance.random() < 0.02:
        return replace(options, datagram=True)
    return options


def _encode(options: Options, data: bytes) -> bytes:
    encoder = Encoder(options)
    return b"".join([*encoder.feed(data), *encoder.finish()])


def _keep_promise(
    chance: random.Random, frame: Frame, stored: Wreck, original: Wreck | None
) -> None:
    promised, kind = promise(frame), chance.random()
    if kind < 0.35 and frame.code.crossed:  # a plain code's rate is odds, not a certainty
        (original or stored).flip(promised.bit_error_rate)
    elif kind < 0.5 and promised.lost_sectors:
        (original or stored).sectors(promised.lost_sectors)
    elif kind < 0.6 and original is None and frame.code.crossed:
        stored.misdirect(min(promised.burst, len(stored.data) // 16))
    elif original:
        chance.choice([stored, original]).run(promised.burst, may_cut=False)
    else:
        stored.run(promised.burst)


def _exceed(chance: random.Random, frame: Frame, wreck: Wreck) -> None:
    promised, scale = promise(frame), 2 ** chance.uniform(-3, 2)
    harms: list[Callable[[], None]] = [
        lambda: wreck.flip(max(promised.bit_error_rate, 1e-4) * scale),
        lambda: wreck.run(int(promised.burst * scale)),
        lambda: wreck.misdirect(min(int(promised.burst * scale), len(wreck.data) // 8)),
        lambda: wreck.sectors(0.1 * scale),
        lambda: wreck.slip(int(8 * scale) + 1),
        wreck.truncate,
    ]
    chance.choice(harms)()


def _is_outvoted(damaged: bytearray, pristine: bytes) -> bool:
    """Where more is left of the stranger's frame than of ours, the input is the stranger's."""
    ours = {run.frame for run in runs_in([pristine], 0)}
    streams = {frame.stream for frame in ours}
    votes = Counter[tuple[int | None, bool]]()
    for run in runs_in([bytes(damaged)], 0):
        weight = len(run.cells) * run.frame.cell_size
        votes[None, run.frame in ours] += weight
        if run.frame.stream in streams:
            votes[run.frame.number, run.frame in ours] += weight
    return any(not own and count >= votes[key, True] for (key, own), count in votes.items())


def _judge(
    chance: random.Random,
    data: bytes,
    stored: Wreck,
    original: Wreck | None,
    *,
    single: bool,
) -> str:
    def read_original(offset: int, length: int) -> tuple[bytes, list[Range]]:
        found = bytes(original.data[offset : offset + length]) if original else b""
        holes = [Range(len(found), length - len(found))] if len(found) < length else []
        return found.ljust(length, b"\0"), holes

    decoder = Decoder(single=single, original=read_original if original else None)
    step = chance.choice([MIB, max(len(stored.data) // chance.randint(1, 50), 1)])
    chunks = (stored.data[at : at + step] for at in range(0, len(stored.data), step))
    try:
        outcomes = list(decoder.read(chunks))
    except FormatError:
        return "refused"
    if decoder.report.status != "uncorrectable":
        return "recovered" if _output(outcomes, salvage=False) == data else "WRONG"
    right = data.startswith(_output(outcomes, salvage=False))
    right &= _is_right_outside(decoder.report, _output(outcomes, salvage=True), data)
    return "loss named" if right else "WRONG"


def _output(outcomes: Iterable[Outcome], *, salvage: bool) -> bytes:
    pieces = (piece for outcome in outcomes for piece in outcome.pieces(salvage=salvage))
    return b"".join(bytes(piece) if isinstance(piece, int) else piece for piece in pieces)


def _is_right_outside(report: Report, salvaged: bytes, data: bytes) -> bool:
    if len(salvaged) != len(data) and not report.truncated:
        return False
    done = 0
    for offset, length in [*report.uncorrectable, Range(len(salvaged), 0)]:
        stop = min(offset, len(salvaged))
        if salvaged[done:stop] != data[done:stop]:
            return False
        done = offset + length
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="the first trial's seed")
    parser.add_argument("--jobs", type=int, default=None)
    asked, began = parser.parse_args(), time.monotonic()
    with Pool(asked.jobs) as pool:
        seeds = range(asked.first, asked.first + asked.trials)
        counts = Counter(pool.imap_unordered(trial, seeds, 50))
    endings = ["recovered", "loss named", "refused", "BROKEN PROMISE", "WRONG"]
    print(f"| size | limits | {' | '.join(ending.lower() for ending in endings)} |")
    print("|---|---|" + "---:|" * len(endings))
    for size_class in SIZE_CLASSES:
        for side in ("within", "beyond"):
            row = " | ".join(f"{counts[size_class, side, ending]:,}" for ending in endings)
            print(f"| {size_class} | {side} | {row} |")
    failures = sum(count for (*_, ending), count in counts.items() if ending.isupper())
    print(f"\n{asked.trials:,} trials in {time.monotonic() - began:.0f} s, {failures} failures")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
