"""Two stations of a link on a simulated carrier and clock, for the soak and the tests."""

import heapq
import math
from dataclasses import replace
from itertools import count
from random import Random

from hamstream.link import Cause, Role, Settings, Station
from hamstream.noise import Channel, Noise

KIB = 1 << 10


class WrongBytesError(AssertionError):
    pass


class Way:
    """One direction: a queue of `buffer` bytes before a wire. Its attributes may change."""

    def __init__(self, seed, rate, delay=0.05, buffer=math.inf, datagrams=False, **noise):
        self.rate, self.delay, self.buffer, self.datagrams = rate, delay, buffer, datagrams
        self.cut = False
        self.largest = math.inf
        """A longer frame is dropped."""
        self.carried = self.longest_frame = 0
        self.longest_wait = 0.0
        self._random, self._free_at = Random(seed), 0.0
        self.set_noise(**noise)

    def set_noise(self, **noise):
        self._channel = Channel(Noise(**noise), self._random.getrandbits(32))

    def carry(self, wire, now):
        """Each piece that comes out, and when."""
        self.carried += len(wire)
        self.longest_frame = max(self.longest_frame, len(wire))
        if self.datagrams:
            pieces = self._channel.apply_datagram(wire)
        else:
            step = max(int(self.rate / 25), 16)
            pieces = [wire[at : at + step] for at in range(0, len(wire), step)]
        self.longest_wait = max(self.longest_wait, self._free_at - now)
        for piece in pieces:
            if (self._free_at - now) * self.rate <= self.buffer:
                self._free_at = max(self._free_at, now) + len(piece) / self.rate
                if not self.cut and len(wire) <= self.largest:
                    damaged = piece if self.datagrams else self._channel.apply(piece)
                    yield self._free_at + self.delay, damaged


class World:
    """`near` calls `far`. Each of `chores` is called at every step, as an application would be."""

    def __init__(self, seed, rate, *, settings=None, echo=False, **way):
        self.now, self.random, self.echo = 0.0, Random(seed), echo
        self.ways = [Way(f"{seed}/{side}", rate, **way) for side in range(2)]
        self.settings = Settings(Role.ENTER, way.get("datagrams", False), **settings or {})
        self.stations = [None, None]
        self.chores = []
        self._flying, self._order = [], count()
        for side in range(2):
            self.restart(side)

    def restart(self, side):
        """The old station dies without a word."""
        for session in self.stations[side].sessions.values() if self.stations[side] else ():
            session.end(Cause.CARRIER, "its process has died")
        settings = replace(self.settings, role=(Role.ENTER, Role.EXIT)[side])
        self.stations[side] = Station(settings, Random(self.random.random()))

    def set_noise(self, **noise):
        for way in self.ways:
            way.set_noise(**noise)

    def cut(self, cut=True):
        for way in self.ways:
            way.cut = cut

    def connect(self):
        """Both ends' sessions."""
        if not self.stations[0].arrived:
            self.stations[0].call()
        self.run(lambda: all(station.arrived for station in self.stations))
        return [station.arrived.pop() for station in self.stations]

    def open(self, near, far):
        """Both ends of a new stream."""
        stream = near.streams.start()
        self.run(lambda: far.streams.arrived)
        return stream, far.streams.arrived.pop()

    def inject(self, side, wire, after=0.0):
        heapq.heappush(self._flying, (self.now + after, next(self._order), side, wire))

    def wait(self, seconds):
        end = self.now + seconds
        self.run(lambda: self.now >= end, seconds)

    def run(self, done, limit=600.0):
        end = self.now + limit
        while True:
            self._step()
            if done():
                return
            if self.now >= end:
                raise TimeoutError(f"it never happened in {limit} s")
            times = [min(station.deadline, station.due) for station in self.stations]
            arrival = self._flying[0][0] if self._flying else math.inf
            self.now = min(max(min(*times, arrival), self.now + 1e-3), end)

    def _step(self):
        while self._flying and self._flying[0][0] <= self.now:
            _, _, side, wire = heapq.heappop(self._flying)
            self.stations[side].receive(wire, self.now)
        for chore in self.chores:
            chore()
        for side, station in enumerate(self.stations):
            station.tick(self.now)
            for frame, _ in station.frames(self.now):
                for when, wire in self.ways[side].carry(bytes(frame), self.now):
                    self.inject(1 - side, wire, when - self.now)
                    if self.echo:
                        self.inject(side, wire, when - self.now + self.ways[side].delay)


class Flow:
    """A chore that writes `size` seeded bytes into one end, and checks them at the other."""

    def __init__(self, world, source, sink, size=math.inf):
        self.source, self.sink, self.size = source, sink, size
        self.got = 0
        self.reading = True
        self._tape = world.random.randbytes(65_537) * 3  # of prime length, so no slip can match
        world.chores.append(self)

    @property
    def done(self):
        return self.sink.inbox.ended and self.got == self.size

    def __call__(self):
        outbox = self.source.outbox
        while not outbox.ended and outbox.unsent < 64 * KIB and self.source.room > 0:
            size = min(self.size - outbox.written, self.source.room, 64 * KIB)
            self.source.write(self._expected(outbox.written, size))
            if outbox.written == self.size:
                self.source.end()
        while self.reading and (data := self.sink.read(64 * KIB)):
            if data != self._expected(self.got, len(data)):
                raise WrongBytesError
            self.got += len(data)
        if self.reading and self.sink.inbox.ended and self.got != self.size:
            raise WrongBytesError

    def _expected(self, offset, size):
        return self._tape[offset % 65_537 :][:size]


def transfer(world, size):
    """Send `size` bytes from a standing start. Give the share of the line, and the flow."""
    near, far = world.connect()
    flow = Flow(world, *world.open(near, far), size)
    world.run(lambda: flow.done and flow.source.outbox.done, 3600)
    return size / world.ways[0].rate / world.now, flow


def keystrokes(world, near, far, count):
    """The sorted round trips of `count` bytes, each sent when the one before is back."""
    ours, theirs = world.open(near, far)
    world.chores.append(lambda: (key := theirs.read(9)) and theirs.write(key))
    times = []
    for _ in range(count):
        began = world.now
        ours.write(b"k")
        world.run(lambda: ours.read(9) == b"k")
        times.append(world.now - began)
    return sorted(times)
