"""A few streams over a simulated line or datagram path, through changing weather."""

from random import Random

from soaking import Ending, Result
from soaking._link import KIB, Flow, World, WrongBytesError

WEIGHT = 1


def weather(chance: Random, datagrams: bool) -> dict[str, float]:
    """A spell of noise that the link promises to get through."""
    noise = {"ber": chance.choice([0, 0, 1e-5, 1e-4, 1e-3, 1e-2, 2e-2])}
    if datagrams:
        noise |= {name: chance.choice([0, 0.1]) for name in ("duplicate", "reorder")}
        return noise | {"loss": chance.choice([0, 0.1, 0.3]), "loss_run": chance.choice([None, 5])}
    if chance.random() < 0.5:
        noise |= {"burst": chance.choice([8, 64, 512]), "burst_every": chance.choice([8, 64]) * KIB}
    return noise | {"slip": chance.choice([0, 1e-5, 1e-4, 1e-3])}


def trial(seed: int) -> Result:
    chance = Random(f"links {seed}")
    datagrams = chance.random() < 0.5
    mishap = chance.choice(["none", "none", "pulled cable", "dead line", "restart", "storm"])
    settings = {"window": chance.choice([2 * KIB, 64 * KIB])}
    rate, echo = chance.choice([11, 100]) * KIB, not datagrams and chance.random() < 0.1
    world = World(seed, rate, datagrams=datagrams, settings=settings, echo=echo)
    within = mishap in ("none", "pulled cable")
    case = f"{'datagrams' if datagrams else 'line'}, {'within' if within else 'beyond'} the limits"
    world.set_noise(**weather(chance, datagrams))
    near, far = world.connect()
    flows = []
    for _ in range(chance.randint(1, 2)):
        ends = world.open(near, far)
        flows += [Flow(world, *way, chance.randrange(6 * KIB)) for way in (ends, ends[::-1])]
    try:
        world.wait(chance.uniform(0, 0.4))
        _befall(world, mishap, chance)
        world.set_noise(**weather(chance, datagrams))
        world.run(lambda: all(flow.done or flow.sink.broken is not None for flow in flows))
    except WrongBytesError:
        return Result(case, Ending.WRONG)
    if any(flow.source.outbox.done and not flow.done for flow in flows):
        return Result(case, Ending.WRONG)  # the sender was told that all had arrived
    if all(flow.done for flow in flows):
        return Result(case, Ending.RECOVERED)
    return Result(case, Ending.BROKEN_PROMISE if within else Ending.LOSS_NAMED)


def _befall(world: World, mishap: str, chance: Random) -> None:
    if mishap == "restart":
        world.restart(chance.randrange(2))
    elif mishap == "storm":
        world.set_noise(ber=chance.uniform(0.03, 0.15))
        world.wait(chance.uniform(0, 0.5))
    elif mishap != "none":
        world.cut()
        world.wait(10 if mishap == "pulled cable" else 25)
        world.cut(False)
