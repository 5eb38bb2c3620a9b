"""Sizes, probabilities, times and codes as people write them."""

import math
import re

_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


def parse_size(text: str) -> int:
    """Bytes in `4096`, `64K`, `64KiB` or `1.5m`; always powers of 1024."""
    found = re.fullmatch(r"([0-9]{1,19})(\.[0-9]{1,9})?\s*(?:([kmgt])i?)?b?", text.strip().lower())
    if not found or (found[2] and not found[3]):
        raise ValueError(f"{text!r} is not a size such as 4096, 64K or 8MiB")
    unit = 1 << 10 * _POWERS[found[3] or ""]
    return int(found[1]) * unit + round(float(found[2] or 0) * unit)


def parse_probability(text: str) -> float:
    """The share in `0.001`, `1e-3` or `0.1%`."""
    text = text.strip()
    value = _number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 <= value <= 1:
        raise ValueError(f"{text!r} is not a probability from 0 to 1, such as 1e-3 or 0.1%")
    return value


def parse_time(text: str) -> float:
    """Seconds in `2`, `50ms`, `2s`, `90m`, `3h`, `30d` or `2w`."""
    number, unit, *_ = *re.split(r"(ms|min|[smhdw])\Z", text.strip().lower()), "s"
    value = _number(number) / 1000 if unit == "ms" else _number(number) * _SECONDS[unit]
    if not 0 <= value < math.inf:
        raise ValueError(f"{text!r} is not a time such as 50ms, 2s, 3h or 30d")
    return value


def parse_long_time(text: str) -> float:
    """The same, but where `90` may mean days and `6m` months, neither is guessed at."""
    if (seconds := parse_time(text)) and re.search(r"[0-9.m]\Z", text.strip().lower()):
        raise ValueError(f"{text!r} needs a plain unit, as in 90d, 26w, 12h or 30min")
    return seconds


def parse_code(text: str) -> tuple[int, int]:
    """N and K in `7,4`, `(7, 4)` or `[7,4]`."""
    found = re.fullmatch(r"[(\[]?\s*([0-9]{1,18})\s*,\s*([0-9]{1,18})\s*[)\]]?", text.strip())
    if not found:
        raise ValueError(f"{text[:40]!r} is not a code; expected N,K such as 8,4 or 72,64")
    return int(found[1]), int(found[2])


def format_size(size: int) -> str:
    """`size` for people, to about three digits."""
    if size < 1024:
        return "1 byte" if size == 1 else f"{size} bytes"
    power = min((size.bit_length() - 1) // 10, 4)
    value = size / (1 << 10 * power)
    digits = f"{value:.0f}" if value >= 100 else f"{value:.3g}"
    return f"{digits} {'KMGT'[power - 1]}iB"


def format_time(seconds: float) -> str:
    """In the largest unit that leaves at least two."""
    units = ("day", 86_400), ("hour", 3600), ("minute", 60)
    noun, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("second", 1))
    return counted(round(seconds / length), noun)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def counted(count: int, noun: str) -> str:
    """Such as `1 file` or `2,048 files`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
