"""A link's frames on a line and as datagrams: forged headers, whole frames, cuts and junk."""

from contextlib import suppress

from fuzzing import Recipe
from hamstream.codec import CROSSED_CODES, Code
from hamstream.link.frames import HEADER, LinkScanner, NewerFrameError, pack, read_datagram

CODES = [None, None, Code(4, crossed=False), CROSSED_CODES[16]]
MAX_LENGTH = 96


def feed(recipe: Recipe) -> None:
    scanner, sent, fed = LinkScanner(lambda frame: frame.number == 1), set(), 0
    for _ in range(recipe.number(1, 3)):
        kind = recipe.number(0, 2)
        if kind == 0:
            wire = recipe.take(recipe.number(0, 48))
        elif kind == 1:
            wire = HEADER.pack(bytes([recipe.pick([1, 1, 2])]) + recipe.take(8))
        else:
            sent.add(packet := recipe.take(recipe.number(0, 12)))
            wire = bytes(pack([packet], recipe.number(0, 2), recipe.pick(CODES)))
            at = recipe.number(0, 255)
            wire = wire[:at] + recipe.take(recipe.number(0, 1)) + wire[at + recipe.number(0, 9) :]
        fed += len(wire)
        assert all(bytes(frame.packet) in sent for frame in scanner.feed(wire))
    with suppress(NewerFrameError):
        frame = read_datagram(wire)
        assert frame is None or bytes(frame.packet) in sent
    assert scanner.skipped <= fed
