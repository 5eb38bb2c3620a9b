"""How much of a simulated line the link uses. The clock is simulated too, so load is no matter."""

from dataclasses import replace

import pytest
from soaking._link import Flow, World, keystrokes, transfer

from hamstream.codec import Code

from support import KIB, MIB

ROUGH = {"slip": 1e-5, "burst": 64, "burst_every": 64 * KIB}


def flowing(world):
    return Flow(world, *world.open(*world.connect()))


def share(world, flow, seconds):
    before = flow.got
    world.wait(seconds)
    return (flow.got - before) / seconds / world.ways[0].rate


@pytest.mark.parametrize(
    ("noise", "wanted"),
    [
        ({}, 0.94),
        pytest.param({"ber": 1e-4}, 0.87, marks=pytest.mark.exhaustive),
        ({"ber": 1e-3}, 0.83),
        pytest.param({"ber": 1e-2}, 0.7, marks=pytest.mark.exhaustive),
        (ROUGH, 0.84),
        ({"echo": True}, 0.85),
    ],
    ids=str,
)
def test_a_file_on_a_line(noise, wanted):
    assert transfer(World(1, 100 * KIB, **noise), 2 * MIB)[0] > wanted


def test_slow_lines():
    assert transfer(World(1, 11 * KIB, ber=1e-3, **ROUGH), 256 * KIB)[0] > 0.7
    assert transfer(World(1, 960), 64 * KIB)[0] > 0.8
    assert transfer(World(1, 120), 16 * KIB)[0] > 0.5


@pytest.mark.parametrize("rate", [120, 240])
def test_the_first_exchange_does_not_swamp_a_very_slow_line(rate):
    world = World(1, rate)
    world.stations[1].announce()
    world.open(*world.connect())
    assert world.now < 15


def test_acknowledgements_leave_some_of_a_low_cap_to_data():
    world = World(1, 100 * KIB, datagrams=True)
    world.stations[0].settings = replace(world.settings, rate=100)
    world.stations[1].settings = replace(world.stations[1].settings, timeout=3)
    flow = Flow(world, *world.open(*world.connect()), 1500)
    world.run(lambda: flow.done, 90)


@pytest.mark.parametrize(
    ("noise", "wanted"),
    [
        pytest.param({"loss": 0.1}, 0.78, marks=pytest.mark.exhaustive),
        pytest.param({"loss": 0.3}, 0.68, marks=pytest.mark.exhaustive),
        ({"loss": 0.1, "loss_run": 10, "reorder": 0.05, "duplicate": 0.05}, 0.4),
    ],
    ids=str,
)
def test_a_file_in_datagrams(noise, wanted):
    world = World(1, 2 * MIB, datagrams=True, **noise)
    assert transfer(world, 16 * MIB)[0] > wanted
    assert world.ways[0].carried / (16 * MIB) < 1.15 / (1 - noise["loss"])
    assert max(way.longest_frame for way in world.ways) <= 1232


def test_a_short_queue_that_drops_is_not_flooded():
    world = World(1, MIB, datagrams=True, buffer=16 * KIB)
    flow = flowing(world)
    world.wait(3)
    carried = world.ways[0].carried
    assert share(world, flow, 10) > 0.85 and world.ways[0].carried - carried < 11 * MIB


@pytest.mark.parametrize(
    "storm",
    [{"ber": 2e-2}, pytest.param({"slip": 1e-3}, marks=pytest.mark.exhaustive), {"ber": 0.2}],
    ids=str,
)
def test_the_speed_comes_back_after_a_storm(storm):
    world = World(1, 100 * KIB)
    flow = flowing(world)
    world.wait(3)
    world.set_noise(**storm)
    world.wait(3)
    assert share(world, flow, 5) > 0.4 or storm == {"ber": 0.2}
    world.set_noise()
    world.wait(3)
    assert share(world, flow, 3) > 0.9


@pytest.mark.parametrize("datagrams", [False, True])
def test_it_backs_off_when_its_queue_grows_and_returns(datagrams):
    world = World(1, 400 * KIB, datagrams=datagrams)
    flow, way = flowing(world), world.ways[0]
    world.wait(3)
    way.rate /= 8
    world.wait(5)
    way.longest_wait = 0
    assert share(world, flow, 10) > 0.85 and way.longest_wait < 0.5
    way.rate *= 8
    world.wait(5)
    assert share(world, flow, 3) > 0.85


def test_a_keystroke_passes_bulk_on_a_slow_line():
    world = World(1, 11 * KIB, ber=1e-4, slip=1e-5)
    near, far = world.connect()
    ends = world.open(near, far)
    flows = Flow(world, *ends), Flow(world, *ends[::-1])
    world.wait(3)
    assert keystrokes(world, near, far, 100)[94] < 0.7
    assert min(flow.got for flow in flows) > 0.6 * 11 * KIB * world.now


def test_copies_hide_loss_from_keystrokes_and_stop_without_it():
    world = World(1, 2 * MIB, datagrams=True, loss=0.1)
    ends = world.connect()
    assert keystrokes(world, *ends, 200)[194] < 0.115
    world.set_noise()
    keystrokes(world, *ends, 800)
    carried = world.ways[0].carried
    keystrokes(world, *ends, 100)
    assert world.ways[0].carried - carried < 100 * 150


def test_a_rate_is_a_cap_and_a_code_is_kept():
    world = World(1, 100 * KIB, settings={"rate": 20 * KIB, "code": Code(4, crossed=False)})
    assert 0.09 < transfer(world, 200 * KIB)[0] < 0.1
