"""docs/format-live.md, held to the code by a reader written from its words."""

from pathlib import Path

import pytest
from xxhash import xxh3_64_intdigest as xxh3

from hamstream.codec import Code
from hamstream.container.live import MAX_LENGTH, LiveEncoder, Mark, MarkKind

from support import sample

SPECIFICATION = (Path(__file__).parents[3] / "docs" / "format-live.md").read_text()


def read_frame(wire):
    """Kind, stream, offset and data of the undamaged frame that is all of `wire`."""
    assert wire[:4] == bytes.fromhex("B5 4C 9E 27")
    head, body = wire[4:22], wire[52:]
    key = xxh3(head[:15])
    assert head[0] >> 4 == 1 and int.from_bytes(head[15:]) == key % 2**24
    packed = int.from_bytes(head[11:15])
    code, length = Code(packed >> 20 & 0x7FF, crossed=bool(packed >> 31)), packed % 2**20
    width = max(-(-(length + 8) // code.data_rows), code.rows // 8 if code.crossed else 1)
    end = -(-(length + 8) // width) * width
    assert len(body) == end + code.parity_rows * width + 4 <= 4 * 2**20 + 32
    assert int.from_bytes(body[end - 8 : end]) == xxh3(body[: end - 8], key)
    assert int.from_bytes(body[-4:]) == xxh3(body[end:-4], key) % 2**32
    pattern = key.to_bytes(8)
    plain = bytes(byte ^ pattern[at % 8] for at, byte in enumerate(body[: end - 8]))
    assert not any(plain[length:])
    return head[0] & 15, int.from_bytes(head[1:5]), int.from_bytes(head[5:11]), plain[:length]


@pytest.mark.parametrize("code", [Code(238, True), Code(1, False), Code(64, False)], ids=str)
def test_frames_are_as_specified(code):
    writer, offset = LiveEncoder(code, stream=0x01020304), 0
    for size in (1, 130, 5000, 70_001, MAX_LENGTH):
        assert read_frame(writer.feed(sample(size))) == (0, 0x01020304, offset, sample(size))
        offset += size
    assert read_frame(writer.finish()) == (1, 0x01020304, offset, b"")


def test_the_example_is_what_is_written():
    example = bytes.fromhex(SPECIFICATION.split("```text")[1].strip("`\n"))
    writer = LiveEncoder(stream=1)
    assert example == writer.feed(b"k") + bytes(Mark(MarkKind.SENT, 1)) + writer.finish()
