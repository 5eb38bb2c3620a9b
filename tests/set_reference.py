"""A reader of sets, written from docs/format-set.md. It shares no code with the package."""

import struct
import zlib
from hashlib import shake_128
from math import isqrt
from types import SimpleNamespace

from xxhash import xxh3_64_digest, xxh3_128_digest, xxh3_128_intdigest


def ceil(amount, unit):
    return (amount + unit - 1) // unit


def cut(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def draw(label, count, size=4):
    return [int.from_bytes(n) for n in cut(shake_128(label.encode()).digest(count * size), size)]


def shuffled(label, n):
    return [i for _, i in sorted(zip(draw(label, n), range(n), strict=True))]


def shares(total, n):
    return [total // n + 1] * (total % n) + [total // n] * (n - total % n)


def holds(checks, rows):
    return 16 * (rows + checks) <= 7 * 2**checks


def patterns(g, b, rounds, leaps):
    taken = {0} | {2**i for i in range(b)}

    def free(x):
        while x % 2**b in taken:
            x += 1
        return x % 2**b

    at, *coins = draw(f"walk {g}", rounds + 1)
    at, stale = at % 2**b, shuffled(f"order {g}", b)
    for coin, leap in zip(coins, draw(f"leap {g}", rounds, ceil(b, 8)), strict=True):
        if coin % 2:
            stale[:2] = stale[1], stale[0]
        steps = [i for i in stale if at ^ 2**i not in taken]
        if leaps or not steps:
            at = free(leap if leaps else coin)
        else:
            at ^= 2 ** steps[0]
            stale.append(stale.pop(stale.index(steps[0])))
        taken.add(at)
        yield at


def code(R, M):
    """For each data row, the checks that it enters."""
    L = 3 if holds(M // 3, R) else 2 if holds(M // 2, R) else 1
    enters, g, first = [[] for _ in range(R)], 0, 0
    for layer, m in enumerate(shares(M, L)):
        G = max([1] + [G for G in range(2, min(m // 6, R) + 1) if holds(m // G, ceil(R, G))])
        rounds, groups = ceil(R, G), []
        for c in shares(m, G):
            made = patterns(g, c - 1, rounds, G < 10 or rounds < 2 * c)
            columns = [p + 2 ** (c - 1) * (p.bit_count() % 2 == 0) for p in made]
            groups.append([[first + i for i in range(c) if column >> i & 1] for column in columns])
            g, first = g + 1, first + c
        for t, keys in enumerate(cut(draw(f"deal {layer}", rounds * G), G)):
            for row, (_, j) in enumerate(sorted(zip(keys, range(G), strict=True)), t * G):
                if row < R:
                    enters[row] += groups[j][t]
    return enters


def solve(rows, stored):
    """`rows`, with those that are None filled in. Every spare check must hold."""
    sums = dict(zip(shuffled("parity", len(stored)), map(int.from_bytes, stored), strict=True))
    unknowns = dict.fromkeys(sums, 0)
    for number, checks in enumerate(code(len(rows), len(stored))):
        for check in checks:
            if rows[number] is None:
                unknowns[check] |= 1 << number
            else:
                sums[check] ^= int.from_bytes(rows[number])
    pivots = {}
    for check, mask in unknowns.items():
        value = sums[check]
        while mask and mask.bit_length() in pivots:
            other_mask, other_value = pivots[mask.bit_length()]
            mask, value = mask ^ other_mask, value ^ other_value
        if mask:
            pivots[mask.bit_length()] = mask, value
        assert mask or not value
    solved = {}
    for top, (mask, value) in sorted(pivots.items()):
        for lower in [lower for lower in solved if mask >> lower & 1]:
            value ^= solved[lower]
        solved[top - 1] = value
    return [row or solved[n].to_bytes(len(stored[0])) for n, row in enumerate(rows)]


def open_set(stored, lost_cluster=None):
    s = SimpleNamespace()
    assert stored[:10] == b"\x89hamset\n\0\1"
    s.parity_rows, _, s.row_bytes, index_bytes, table_bytes = struct.unpack(">HIQQQ", stored[10:40])
    size, sectors = index_bytes + table_bytes, cut(stored, 4096)
    depth = ceil(size, 3520 * 128)
    D = ceil(size, 3520 * depth)
    C = D + ceil(D, 4) + isqrt(4 * D) + 3
    blocks = s.parity_rows * s.row_bytes // 4096
    places = [n // depth * blocks // (C - 1) + n for n in range(C * depth)]
    s.parity = b"".join(sector for n, sector in enumerate(sectors) if n not in places)
    payloads = []
    for number, page in enumerate(sectors[place] for place in places):
        assert page[12:16] == number.to_bytes(4) and page[3576:3584] == xxh3_64_digest(page[:3576])
        payloads.append(page[56:3576])
    for lane in range(depth):
        cells = cut(b"".join(payloads[lane::depth]), 440)
        known = [None if n // 8 == lost_cluster else cell for n, cell in enumerate(cells[: 8 * D])]
        payloads[lane : D * depth : depth] = cut(b"".join(solve(known, cells[8 * D :])), 3520)
    catalog = b"".join(payloads)[:size]
    assert xxh3_128_digest(catalog) == stored[40:56]
    index, s.table = zlib.decompressobj().decompress(catalog[:index_bytes]), catalog[index_bytes:]
    s.overhead, X, E = struct.unpack(">III", index[:12])
    s.root, *texts = index[12 + 30 * E :].split(b"\0")
    s.patterns, names, targets = texts[:X], texts[X : X + E], texts[X + E :]
    s.entries = {}
    for name, target, record in zip(names, targets, cut(index[12:], 30), strict=False):
        mode, _, _, length, seconds, nanoseconds = struct.unpack(">HIIQqI", record)
        mtime = seconds * 10**9 + nanoseconds
        s.entries[name] = SimpleNamespace(mode=mode, size=length, mtime=mtime, target=target)
    return s


def rebuild(s, files):
    """The bytes of every member, given those of most, after checking the whole table."""
    starts, data, lost = {}, b"", set()
    for name, entry in s.entries.items():
        if entry.size:
            data += bytes(-len(data) % 4096 if entry.size >= 262144 else 0)
            starts[name] = len(data)
            data += files.get(name, bytes(entry.size))
            if name not in files:
                lost.update(range(starts[name] // s.row_bytes, ceil(len(data), s.row_bytes)))
    rows = cut(data + bytes(-len(data) % s.row_bytes), s.row_bytes)
    rows = [None if number in lost else row for number, row in enumerate(rows)]
    data = b"".join(solve(rows, cut(s.parity, s.row_bytes)))
    members = {name: data[start:][: s.entries[name].size] for name, start in starts.items()}
    blocks = [cut(member, 4096) for member in [*members.values(), s.parity]]
    hashes = [[xxh3_128_intdigest(block, b) for b, block in enumerate(some)] for some in blocks]
    table = [(sum(some) % 2**128).to_bytes(16) for some in hashes[:-1]]
    table += [(one % 2**32).to_bytes(4) for some in hashes for one in some]
    table += [
        block[:8].ljust(8, b"\0") for block in [b for some in blocks[:-1] for b in some][::16]
    ]
    assert b"".join(table) == s.table
    return members
