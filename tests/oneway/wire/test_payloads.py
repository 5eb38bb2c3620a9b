import pytest

from hamstream.oneway.wire.payloads import (
    PIECE,
    FileAttributes,
    Label,
    ListedFile,
    Listing,
    Passage,
    Piece,
    PieceEnd,
)

WHOLE, MORE = PieceEnd.WHOLE, PieceEnd.MORE


@pytest.mark.parametrize(
    "payload",
    [
        Listing(2, 9, PIECE, [ListedFile(b"a/\xff", 5, WHOLE), ListedFile(b"", PIECE, MORE)]),
        Label(7, b"name", FileAttributes(0o600, -1)),
        Label(7, b"name", None),
        Passage(5, b"line\n", last=True),
    ],
)
def test_a_payload_is_read_back_unless_a_byte_is_wrong(payload):
    stored = bytes(payload)
    assert type(payload).read(stored + bytes(3)) == payload
    for at in range(4, len(stored)):
        with pytest.raises(ValueError):
            type(payload).read(stored[:at] + bytes([stored[at] ^ 1]) + stored[at + 1 :])


@pytest.mark.parametrize(
    "listing",
    [
        Listing(1, 1, 0, [ListedFile(b"a", 1, WHOLE)]),
        Listing(0, 2, 0, [ListedFile(b"a", PIECE, MORE), ListedFile(b"b", 1, WHOLE)]),
        Listing(0, 1, 0, [ListedFile(b"a", 5, MORE)]),
        Listing(0, 1, 0, [ListedFile(b"a", 1 << 31, WHOLE)]),
        Listing(0, 1, 1 << 63, [ListedFile(b"a", 1, WHOLE)]),
        Listing(0, 1, 0, [ListedFile(b"a" * 5000, 1, WHOLE)]),
        Listing(0, 1, 0, [ListedFile(b"a\0b", 1, WHOLE)]),
        Listing(0, 999, 0, [ListedFile(b"a" * 4000, 1, WHOLE)] * 999),
    ],
)
def test_an_impossible_listing_is_refused(listing):
    with pytest.raises(ValueError):
        Listing.read(bytes(listing))


@pytest.mark.parametrize(
    "change", [{"number": 2}, {"name": b"b"}, {"offset": PIECE}, {"ending": PieceEnd.WITHDRAWN}]
)
def test_a_piece_opens_only_in_its_own_place(change):
    piece = Piece(1, b"a", 0, 4, WHOLE)
    sealed = memoryview(piece.seal(7, b"data", None))
    assert piece.open(7, sealed) == (b"data", None)
    assert piece.open(8, sealed) is None and piece._replace(**change).open(7, sealed) is None
