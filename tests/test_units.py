import pytest

from hamstream.units import format_size, parse_probability, parse_size, parse_time


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_size, "4096", 4096),
        (parse_size, "64K", 65536),
        (parse_size, "64kib", 65536),
        (parse_size, "1.5 MB", 3 << 19),
        (parse_probability, "1e-3", 0.001),
        (parse_probability, "0.1%", 0.001),
        (parse_time, "50ms", 0.05),
        (parse_time, "2s", 2),
        (parse_time, "0.5", 0.5),
    ],
)
def test_accepted(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize("parse", [parse_size, parse_probability, parse_time])
@pytest.mark.parametrize("text", ["", "-1", "nan", "inf", "K", "1x", "1,5"])
def test_refused(parse, text):
    with pytest.raises(ValueError, match="is not a"):
        parse(text)


def test_sizes_for_people():
    shown = [format_size(size) for size in (1, 1023, 1536, 1000 << 10, 64 << 20, 1 << 52)]
    assert shown == ["1 byte", "1023 bytes", "1.5 KiB", "1000 KiB", "64 MiB", "4096 TiB"]
