"""A reader for undamaged files, written from docs/format.md. It shares no code with the package."""

import binascii
from types import SimpleNamespace

from xxhash import xxh3_64_intdigest, xxh3_128_digest

OUTER = dict(enumerate([0x7, 0xB, 0x13, 0x25, 0x43, 0x83, 0x11D, 0x211, 0x409, 0x805], start=3))
INNER = dict(enumerate([0x19, 0x29, 0x67, 0x89, 0x12B], start=5))
RULER_PRIME = dict(enumerate([11, 29, 59, 127, 251], start=5))


def read(stored, original=None):
    """The data, after checking every header, checksum and parity bit. A sidecar needs its file."""
    data, at, previous = [], 0, None
    while at < len(stored):
        frame = describe(stored[at : at + 23])
        assert frame.start == (previous.end if previous else 0)
        payloads = [payload(stored, at, frame, index) for index in range(frame.cells)]
        at += frame.cells * (32 + frame.P)
        if frame.sidecar:
            content, block = sidecar_block(frame, payloads, original)
        else:
            block = b"".join(payloads)
            content = block[: frame.length]
            assert not any(block[frame.length : frame.area * frame.P - 32])
        check_trailer(frame, content, block[: frame.area * frame.P][-32:], previous)
        check_parity(frame, block)
        data.append(content if frame.sidecar else unscrambled(content))
        previous = None if frame.last else frame
    assert data
    assert previous is None
    return b"".join(data)


def unscrambled(content):
    pattern = b"".join(xxh3_128_digest(bytes([i])) for i in range(256))[:4093]
    pattern = (pattern * ceil(len(content), 4093))[: len(content)]
    return (int.from_bytes(content) ^ int.from_bytes(pattern)).to_bytes(len(content))


def ceil(amount, unit):
    return (amount + unit - 1) // unit


def describe(descriptor):
    assert descriptor[:4] == bytes.fromhex("c80a0d0a")
    assert descriptor[4] >> 3 == 2  # version 1, and no reserved flag
    f = SimpleNamespace(descriptor=descriptor, end=int.from_bytes(descriptor[10:16]))
    f.last, f.crossed, f.sidecar = (bool(descriptor[4] & flag) for flag in (1, 2, 4))
    f.K, depth = divmod(int.from_bytes(descriptor[5:8]), 2**13)
    spare, f.P = descriptor[8] >> 4, int.from_bytes(descriptor[8:10]) % 2**12 + 1
    f.r = next(r for r in range(3, 13) if 2 ** (r - 1) >= f.K + r)
    parity_rows = f.r * (1 + f.crossed)
    f.N = f.K + parity_rows
    capacity = f.K * depth * f.P - 32
    if f.sidecar:
        capacity = (f.K * depth - 2 * ceil(4 * f.K * depth + 32, f.P)) * f.P
    f.start = max(f.end // capacity - 1, 0) * capacity
    f.length = f.end - f.start
    f.sectors = ceil(f.length, f.P)
    f.notes = ceil(4 * f.sectors + 32, f.P)
    f.area = 2 * f.notes + f.sectors if f.sidecar else ceil(f.length + 32, f.P)
    row_cells = max(depth, ceil(f.area, f.K)) + spare
    f.width = row_cells * f.P
    f.cells = (2 * f.notes if f.sidecar else f.area) + parity_rows * row_cells
    return f


def payload(stored, at, frame, index):
    at += index * (32 + frame.P)
    cell = stored[at : at + 32 + frame.P]
    assert cell[:26] == frame.descriptor + index.to_bytes(3)
    assert int.from_bytes(cell[26:28]) == binascii.crc_hqx(cell[:26], 0xFFFF)
    seed = xxh3_64_intdigest(frame.descriptor) // 2 + index
    assert int.from_bytes(cell[28:32]) == xxh3_64_intdigest(cell[32:], seed) % 2**32
    return cell[32:]


def sidecar_block(frame, payloads, original):
    content, notes = original[frame.start : frame.end], b"".join(payloads[: frame.notes])
    assert notes == b"".join(payloads[-frame.notes :])
    table = b"".join(
        (xxh3_64_intdigest(content[at : at + frame.P], frame.start + at) % 2**32).to_bytes(4)
        for at in range(0, frame.length, frame.P)
    )
    assert notes[:-32] == table.ljust(len(notes) - 32, b"\0")
    sectors = content.ljust(frame.sectors * frame.P, b"\0")
    return content, notes + sectors + b"".join(payloads[: -frame.notes])


def check_trailer(frame, content, trailer, previous):
    stream = previous.descriptor[16:20] if previous else bytes(4)
    blank = frame.descriptor[:16] + stream + bytes(3)
    frame.digest = xxh3_128_digest(blank + xxh3_128_digest(content) + trailer[:16])
    assert trailer[16:] == frame.digest
    assert trailer[:8] == (previous.digest[8:] if previous else bytes(8))
    assert frame.descriptor[16:] == (stream if previous else frame.digest[:4]) + frame.digest[4:7]


def check_parity(frame, block):
    block, bits = block.rjust(frame.N * frame.width, b"\0"), 8 * frame.width
    rows = [int.from_bytes(block[i * frame.width : (i + 1) * frame.width]) for i in range(frame.N)]
    layers = [(OUTER[frame.r], [0] * frame.N)]
    if frame.crossed:
        layers.append((INNER[frame.r], inner_offsets(frame)))
    for p, offsets in layers:
        sums, column = [0] * frame.r, p
        for i, offset in enumerate(offsets):
            turned = (rows[i] >> offset | rows[i] << bits - offset) & (1 << bits) - 1
            for check in range(frame.r):
                sums[check] ^= turned if column >> check & 1 else 0
            column = column << 1 if i else 1
            column ^= p ^ p << 1 if column >> frame.r else 0
        assert not any(sums)


def inner_offsets(frame):
    step, q = 8 if frame.width >= 2048 else 1, RULER_PRIME[frame.r]
    places, length, taken = 8 * frame.width // step, 2 * q * q, []
    for i in range(frame.K + frame.r):
        k = 37 * i % q
        mark = 2 * q * k + k * k % q
        place = mark * places // length if places >= length else mark % places
        while place in taken:
            place = (place + 1) % places
        taken.append(place)
    return [place * step for place in taken]
