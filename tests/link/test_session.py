"""What a link does when things go wrong, on a simulated carrier and clock."""

from dataclasses import replace
from random import Random

import pytest
from soaking._link import Flow, World
from soaking.links import weather

from hamstream.link import Cause, Role, Settings, Station
from hamstream.link.error_model import FrameChoice
from hamstream.link.frames import pack, read_datagram
from hamstream.link.packets import Ack, Challenge, Data, Gone, Hello, Window, parse

from support import KIB, sample

both_carriers = pytest.mark.parametrize("datagrams", [False, True], ids=["line", "datagrams"])


def sent_by(station, now=0.0):
    station.tick(now)
    return [(bytes(frame), place) for frame, place in station.frames(now)]


def kinds(frames):
    return {type(chunk) for wire, _ in frames for chunk in parse(read_datagram(wire).packet)[1]}


@pytest.mark.parametrize(
    "datagrams",
    [pytest.param(False, marks=pytest.mark.exhaustive), True],
    ids=["line", "datagrams"],
)
def test_hours_of_bad_weather_cost_not_one_byte(datagrams):
    """Flow checks every byte. The peers' clocks wrap twice, and their packet numbers once."""
    world, chance = World(1, 4 * KIB, datagrams=datagrams), Random(1)
    near, far = world.connect()
    world.wait(2)
    for ours, theirs in ((near, far), (far, near)):
        ours.sender.flight.next_number = (1 << 32) - 500
        theirs.arrivals.largest = (1 << 32) - 501
    flows = []
    while world.now < 3 * 3600:
        for way in world.ways:
            way.set_noise(**weather(chance, datagrams))
        ends = world.open(near, far)
        new = [Flow(world, *way, chance.randrange(12 * KIB)) for way in (ends, ends[::-1])]
        if chance.random() < 0.3:
            world.wait(chance.uniform(0, 5))
            world.cut()
            world.wait(chance.uniform(0, 8))
            world.cut(False)
        world.run(lambda new=new: all(flow.done for flow in new), 1800)
        world.wait(chance.uniform(0, 200))
        world.chores.clear()
        flows += new
    assert sum(flow.got for flow in flows) > 800 * KIB
    assert not (near.ending or far.ending or near.streams.open or far.streams.open)


@both_carriers
def test_a_cable_pulled_in_the_middle_of_the_greeting_ends_nothing(datagrams):
    world = World(1, 11 * KIB, datagrams=datagrams)
    world.chores.append(lambda: world.cut(bool(world.stations[0].sessions) and world.now < 15))
    world.stations[0].call()
    world.wait(19)
    assert all(station.arrived and not station.arrived[0].ending for station in world.stations)


@both_carriers
@pytest.mark.parametrize("keepalive", [False, True])
@pytest.mark.parametrize(
    "sides", [(0,), pytest.param((1,), marks=pytest.mark.exhaustive), (0, 1)], ids=str
)
def test_a_pulled_cable_loses_nothing_and_a_dead_line_ends_both(datagrams, keepalive, sides):
    world = World(1, 100 * KIB, datagrams=datagrams, settings={"keepalive": keepalive})
    near, far = world.connect()
    flow = Flow(world, *world.open(near, far))
    for seconds in (10, 45 if len(sides) == 1 else 22):
        world.wait(3)
        assert not (near.ending or far.ending)
        before = flow.got
        for cut in (True, False):
            for side in sides:
                world.ways[side].cut = cut
            world.wait(seconds if cut else 3)
        assert seconds > 10 or flow.got > before + 100 * KIB
    assert near.ending and far.ending and Cause.SILENCE in (near.ending.cause, far.ending.cause)
    assert flow.source.broken and flow.sink.broken and not flow.sink.inbox.ended


def test_a_short_last_piece_gets_the_code_that_the_line_now_needs():
    world = World(1, 100 * KIB)
    near, far = world.connect()
    flow = Flow(world, *world.open(near, far), 100 * KIB)
    world.run(lambda: flow.done)
    world.set_noise(ber=2e-2)
    last = Flow(world, *world.open(near, far), 190)
    near.sender.shape = FrameChoice(None, 256)
    world.run(lambda: last.done, 5)


def test_a_long_damaged_run_is_outlasted():
    world = World(1, 100 * KIB)
    flow = Flow(world, *world.open(*world.connect()), 2048 * KIB)
    world.wait(3)
    end = world.ways[0].carried + 128 * KIB
    world.chores.append(lambda: setattr(world.ways[0], "cut", world.ways[0].carried < end))
    world.run(lambda: flow.done, 60)


@pytest.mark.parametrize(("largest", "noise"), [(1200, {}), (548, {"loss": 0.2}), (300, {})])
def test_a_path_that_drops_large_datagrams_gets_smaller_ones_while_it_does(largest, noise):
    world = World(1, 50 * KIB, datagrams=True, **noise)
    near, far = world.connect()
    flow, way = Flow(world, *world.open(near, far)), world.ways[0]
    world.wait(1)
    way.largest, before = largest, flow.got
    world.run(lambda: flow.got > before + 100 * KIB, 15)
    assert largest - 64 < near.sender.shape.size <= largest
    way.largest = 1232
    world.run(lambda: near.sender.shape.size > 1200, 60)


@both_carriers
def test_a_path_that_passes_pings_and_no_data_is_given_up(datagrams):
    world = World(1, 100 * KIB, datagrams=datagrams, settings={"timeout": 5})
    near, far = world.connect()
    Flow(world, *world.open(near, far))
    world.wait(1)
    world.ways[0].largest = 110
    world.wait(4.9)
    assert not near.ending
    world.run(lambda: near.ending, 5)
    assert "no data has reached it" in near.ending.reason


def test_a_peer_that_is_heard_and_acknowledges_nothing_is_given_up():
    world = World(1, 100 * KIB, datagrams=True, settings={"timeout": 5})
    near, far = world.connect()
    Flow(world, *world.open(near, far))
    world.chores.append(lambda: near.take(read_datagram(ping), [], 0, world.now))
    ping, world.ways[1].cut = bytes(pack([near.name], 0, None)), True
    world.run(lambda: near.ending, 7)
    assert "no data has reached it" in near.ending.reason


def test_an_end_that_was_suspended_does_not_blame_its_peer():
    world = World(1, 100 * KIB)
    near, far = world.connect()
    flow = Flow(world, *world.open(near, far), 500 * KIB)
    world.wait(1)
    world.now += 3600
    for station in world.stations:
        station.tick(world.now)
    world.run(lambda: flow.done, 30)


@both_carriers
@pytest.mark.parametrize("side", [0, 1])
def test_a_restart_resets_old_streams_and_new_ones_work(datagrams, side):
    world = World(1, 100 * KIB, datagrams=datagrams, echo=not datagrams)
    old = world.connect()
    Flow(world, *world.open(*old))
    world.wait(1)
    world.restart(side)
    if not datagrams:
        world.stations[side].announce()
    world.run(lambda: old[1 - side].ending, 6)
    assert old[1 - side].ending.cause is Cause.RESTARTED
    flow = Flow(world, *world.open(*world.connect()), 50 * KIB)
    world.run(lambda: flow.done, 5)


def test_both_ends_may_call_at_once_through_chatter():
    world = World(1, 11 * KIB)
    for side in range(2):
        world.inject(side, b"login: " + sample(500))
        world.stations[side].call()
    world.wait(3)
    (near,), (far,) = (station.arrived for station in world.stations)
    assert (near.name, near.peer) == (far.peer, far.name)


def test_an_end_never_meets_its_own_echo():
    world = World(1, 11 * KIB, echo=True)
    world.stations[0].settings = replace(world.settings, role=Role.STREAM)
    world.stations[1].receive = lambda wire, now: None
    world.stations[0].call()
    world.wait(10)
    assert world.stations[0].echoed and not world.stations[0].arrived


def test_a_peer_of_the_wrong_kind_is_named():
    world = World(1, 11 * KIB)
    world.stations[1].settings = replace(world.settings, role=Role.RECEIVE)
    world.stations[0].call()
    world.wait(3)
    assert world.stations[0].misfit == Role.RECEIVE
    assert not any(station.sessions for station in world.stations)


def test_a_stalled_stream_holds_its_window_and_no_other_stream():
    world = World(1, 100 * KIB, settings={"window": 64 * KIB})
    sessions = world.connect()
    stalled, other = (Flow(world, *world.open(*sessions), 500 * KIB) for _ in range(2))
    stalled.reading = False
    world.run(lambda: other.done, 10)
    world.wait(100)
    assert stalled.sink.inbox.arrived == 64 * KIB and stalled.source.outbox.written <= 128 * KIB
    stalled.reading = True
    world.run(lambda: stalled.done, 10)


def test_a_reset_gets_through_loss_and_is_no_clean_end():
    world = World(1, 100 * KIB, datagrams=True, loss=0.5)
    near, far = world.connect()
    ours, theirs = world.open(near, far)
    ours.write(b"half")
    ours.reset("why")
    world.wait(5)
    assert theirs.broken == "why" and not theirs.inbox.ended
    assert not (near.streams.open or far.streams.open)


def test_without_keepalive_an_idle_link_is_silent():
    world = World(1, 100 * KIB, settings={"keepalive": False})
    ours, theirs = world.open(*world.connect())
    world.wait(2)
    carried = [way.carried for way in world.ways]
    world.wait(1000)
    assert [way.carried for way in world.ways] == carried
    ours.write(b"k")
    world.run(lambda: theirs.read(1), 1)


@pytest.mark.parametrize(
    "chunks",
    [
        [Data(0, 1 << 30, b"x", False, False)],
        [Data(0, 0, b"abc", False, False), Data(0, 0, b"a", True, False)],
        [Data(0, 0, b"a", True, False), Data(0, 1, b"b", False, False)],
        [Window(1 << 40, 1)],
        [Ack(99, 1, 0, 0, 0)],
    ],
    ids=["past the window", "an end too early", "data after the end", "a far stream", "false ack"],
)
def test_a_peer_that_breaks_the_rules_ends_the_session(chunks):
    world = World(1, 100 * KIB)
    _, far = world.connect()
    world.stations[1].receive(bytes(pack([far.name, *map(bytes, chunks)], 9, None)), world.now)
    assert far.ending.cause is Cause.MALFORMED


class TestStrangers:
    @pytest.fixture
    def met(self):
        """An exit that has met an entrance at "home", and all that the entrance sent."""
        near = Station(Settings(Role.ENTER, datagrams=True), Random(1))
        far, said = Station(Settings(Role.EXIT, datagrams=True), Random(2), limit=9), []
        near.call()
        for now in (0.0, 0.01, 0.02, 0.03):
            if now == 0.01:
                near.arrived[0].streams.start().write(b"request")
            for wire, _ in sent_by(near, now):
                said.append(wire)
                far.receive(wire, now, "home")
            for wire, _ in sent_by(far, now):
                near.receive(wire, now)
        assert far.arrived[0].streams.arrived[0].read(99) == b"request"
        return near, far, said

    def test_junk_gets_no_answer(self, met):
        _, far, said = met
        for junk in (b"", sample(1), sample(1200), said[0][:-1], said[0][:50] + sample(82)):
            far.receive(junk, 0.03, "elsewhere")
        assert not [place for _, place in sent_by(far, 0.03) if place != "home"]

    def test_a_copy_from_another_address_gets_no_data_and_no_more_than_it_sent(self, met):
        _, far, said = met
        far.arrived[0].streams.arrived[0].write(b"secret")
        for wire in said:
            far.receive(wire, 1.0, "elsewhere")
        answers = [(wire, place) for wire, place in sent_by(far, 1.0) if place != "home"]
        assert kinds(answers) <= {Hello, Challenge} and len(far.sessions) == 1
        assert sum(len(wire) for wire, _ in answers) <= sum(map(len, said))

    def test_old_packets_never_start_their_session_again(self, met):
        _, far, said = met
        far.arrived.pop().close()
        sent_by(far, 1.0)
        for wire in said:
            far.receive(wire, 2.0, "home")
        assert not far.sessions and kinds(sent_by(far, 2.0)) == {Hello, Gone}

    def test_a_peer_that_moves_is_followed_once_it_answers(self, met):
        near, far, _ = met
        near.arrived[0].streams.open[0].write(b"more")
        for now in (1.0, 1.5, 2.0, 2.5):
            for wire, _ in sent_by(near, now):
                far.receive(wire, now, "away")
            for wire, place in sent_by(far, now):
                if place == "away":
                    near.receive(wire, now)
        assert far.arrived[0].streams.arrived[0].read(99) == b"more"
