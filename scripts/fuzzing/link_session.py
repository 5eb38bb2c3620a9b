"""A link's session, fed chunks in any order and with any values, as if their checksums held."""

from fuzzing import Recipe
from hamstream.link import Role, Session, Settings
from hamstream.link.frames import LinkFrame
from hamstream.link.packets import Ack, Bye, Chunk, Data, Hello, Ping, Reset, Window

MAX_LENGTH = 96
WINDOW = 32


def feed(recipe: Recipe) -> None:
    role = recipe.pick([Role.STREAM, Role.EXIT])
    settings = Settings(role, datagrams=recipe.flag(), window=WINDOW)
    ours, theirs = Hello(b"o" * 8, b"oooo", role, WINDOW), Hello(b"t" * 8, b"tttt", 1, _big(recipe))
    session, now = Session(settings, ours, theirs, None, 0.0), 0.0
    for _ in range(recipe.number(1, 5)):
        now += recipe.pick([0.0, 1e-6, 0.1, 30.0])
        frame = LinkFrame(_big(recipe) % (1 << 32), None, memoryview(b""), 100, 0)
        session.take(frame, [_chunk(recipe)], 0, now)
        for stream in list(session.streams.open.values()):
            offset = stream.inbox.taken
            assert stream.inbox.arrived - offset <= WINDOW
            data = stream.read(recipe.number(0, 40))
            assert data == _tape(offset, len(data))
            stream.write(data)
        if recipe.flag():
            session.tick(now)
            next(session.frames(now), None)


def _chunk(recipe: Recipe) -> Chunk:
    kind = recipe.number(0, 7)
    if kind < 3:
        offset = _big(recipe)
        data = _tape(offset, recipe.number(0, 20))
        return Data(_big(recipe), offset, data, recipe.flag(), recipe.flag())
    if kind < 5:
        heard, stamp = recipe.number(0, 255) | 1, _big(recipe) % (1 << 32)
        return Ack(_big(recipe), heard, stamp, _big(recipe), _big(recipe))
    if kind == 5:
        return Window(_big(recipe), _big(recipe))
    return recipe.pick([Ping(), Reset(_big(recipe), ""), Bye("")])


def _big(recipe: Recipe) -> int:
    """Small as a rule, but up to the largest that the wire can say."""
    number = recipe.number(0, 255)
    return number % 24 if number < 192 else (1 << number - 192) - 1


def _tape(offset: int, size: int) -> bytes:
    return bytes((offset + at) % 251 for at in range(size))
