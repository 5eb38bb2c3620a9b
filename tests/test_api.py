"""The public names, and the incremental pair."""

import pytest

import hamstream

from support import MIB, sample


def test_the_public_names():
    assert all(getattr(hamstream, name).__name__ == name for name in hamstream.__all__)
    assert hamstream.__all__ == [
        "Decoder",
        "Encoder",
        "FormatError",
        "HamstreamError",
        "Range",
        "Report",
        "UncorrectableError",
        "open",
        "protect",
        "recover",
    ]


def test_a_decoder_that_has_lost_data_stays_failed():
    data = sample(30 * MIB)
    protected = hamstream.protect(data)
    decoder = hamstream.Decoder()
    assert data.startswith(decoder.feed(protected[: 9 * MIB] + protected[12 * MIB :]))
    for call in (lambda: decoder.feed(b""), decoder.finish):
        with pytest.raises(hamstream.UncorrectableError):
            call()


def test_a_finished_pair_refuses_more():
    encoder, decoder = hamstream.Encoder(), hamstream.Decoder()
    decoder.feed(encoder.finish())
    assert decoder.finish() == b""
    for finished in (encoder, decoder):
        with pytest.raises(ValueError, match="finished"):
            finished.feed(b"more")
