"""The demo's file: a drawing, with each character repeated to give it a real file's size."""

_SCALE = 8192
"""Bytes for each character."""

_DRAWING = r"""
      \  |  /                                          __
    --  (_)  --              |\                     __(  )_      v
      /  |  \               /| \                   (_______)        v
                           / |  \
          .-.             /  |   \
         _|_|_           /   |    \       H A M S T R E A M
         |   |          /____|_____\
         |   |       ________|________
      ___|___|___    \  o   o   o    /
~~~~~/###########\~~~~\_____________/~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~
"""
_LINES = _DRAWING.strip("\n").splitlines()
_WIDTH = max(map(len, _LINES))
_CHARACTERS = "".join(line.ljust(_WIDTH) for line in _LINES).encode()
_SPOILED = b"@#%&$?"


def as_file() -> bytes:
    return b"".join(bytes([character]) * _SCALE for character in _CHARACTERS)


def drawn(data: bytes) -> list[str]:
    """The drawing that `data` holds, in a frame. A character with any odd byte shows as spoiled."""
    text = bytearray()
    for start in range(0, len(data), _SCALE):
        odd = data[start : start + _SCALE].lstrip(data[start : start + 1])
        text.append(_SPOILED[odd[0] % len(_SPOILED)] if odd else data[start])
    rows = (text[at : at + _WIDTH].decode("latin-1") for at in range(0, len(text), _WIDTH))
    rule = f"  +{'-' * _WIDTH}+"
    return [rule, *(f"  |{row}|" for row in rows), rule]
