"""Three hosts on one machine: sender, relay and receiver, joined by veth pairs."""

import re
import subprocess

import pytest
from net_support import PATIENCE, Listener, inside, ip, namespaces

from support import COMMAND, MIB, reports, sample

RELAY, RECEIVER = "10.213.1.2", "10.213.2.2"
DROP = """
table inet lossy {
    chain input {
        type filter hook input priority 0;
        meta l4proto { tcp, udp } numgen random mod 100 < 3 counter drop
    }
}
"""


@pytest.fixture
def hosts():
    """Namespaces with no route but to their neighbours. The last drops 3% of its packets."""
    with namespaces("sender", "relay", "receiver") as names:
        for net, (left, right) in enumerate((names[:2], names[1:]), 1):
            ip(f"-n {left} link add wire{net} type veth peer name wire{net} netns {right}")
            for number, name in enumerate((left, right), 1):
                ip(f"-n {name} address add 10.213.{net}.{number}/24 dev wire{net}")
                # Without this, TCP crosses a veth pair as a few giant packets.
                ip(f"-n {name} link set wire{net} up gso_max_segs 1")
        ip(f"netns exec {names[2]} nft -f -", input=DROP)
        yield names


@pytest.mark.parametrize("udp", [(), ("--udp",)], ids=["tcp", "udp"])
def test_a_file_crosses_real_packet_loss(folder, hosts, udp):
    sender, relay, receiver = hosts
    (folder / "in").write_bytes(sample(6 * MIB))
    receiving = ("receive", "-o", "out", "--report", "got", *udp)
    relaying = ("relay", "--to", f"{RECEIVER}:9000", "--ber", 1e-6 if udp else 1e-3, *udp)
    with (
        Listener(*receiving, listen=f"{RECEIVER}:9000", prefix=inside(receiver)) as far,
        Listener(*relaying, "--seed", 1, listen=f"{RELAY}:9000", prefix=inside(relay)),
    ):
        sending = ["send", "in", "--to", f"{RELAY}:9000", *udp]
        subprocess.run([*inside(sender), *COMMAND, *sending], check=True, timeout=120)
        assert far.process.wait(PATIENCE) == 0, far.said
    assert (folder / "out").read_bytes() == sample(6 * MIB)
    dropped = re.search(r"packets (\d+)", ip(f"netns exec {receiver} nft list ruleset"))
    (got,) = reports("got")
    assert int(dropped[1]) > 0 and got["corrected_bits"] > 0
    assert not udp or got["rebuilt_bytes"] > 100_000
