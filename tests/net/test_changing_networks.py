"""Two hosts on one machine, whose addresses, routes and firewalls change under the commands."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from net_support import PATIENCE, Listener, inside, ip, namespaces, wait_for

from support import COMMAND, KIB, sample

NEAR, FAR = "10.216.0.1", "10.216.0.2"
DATA = sample(200 * KIB)
RULE = "table inet t {{ chain c {{ type filter hook {} priority 0; {}; }}; }}"
PIPE = subprocess.PIPE


@pytest.fixture
def hosts(folder):
    """They reach nothing but each other, and have no address yet."""
    Path("in").write_bytes(DATA)
    with namespaces("near", "far") as (near, far):
        ip(f"-n {near} link add wire type veth peer name wire netns {far}")
        for host in (near, far):
            ip(f"-n {host} link set lo up")
            ip(f"-n {host} link set wire up")
        yield near, far


def give(host, address):
    """In place of any that it has."""
    ip(f"-n {host} address flush dev wire scope global")
    shape = "/64 nodad" if ":" in address else "/24 broadcast +"
    ip(f"-n {host} address add {address}{shape} dev wire")


def filtered(host, hook, rule):
    ip(f"netns exec {host} nft -f -", input=RULE.format(hook, rule))


@contextmanager
def sending(host, line):
    command = [*inside(host), *COMMAND, "send", "--udp", *line.split()]
    with subprocess.Popen(command, stdin=PIPE, stderr=PIPE, bufsize=0) as process:
        try:
            yield process
        finally:
            process.kill()


def send(host, line, expect=0):
    with sending(host, line) as process:
        said = process.communicate(b"line\n", PATIENCE)[1].decode()
    assert process.returncode == expect, said
    return said


def receiver(host, line, listen=f"{FAR}:9000"):
    return Listener("receive", "--udp", *line.split(), listen=listen, prefix=inside(host))


def arrives(name, data):
    wait_for(lambda: Path(name).exists() and Path(name).read_bytes() == data)


def test_a_log_loses_no_line_to_a_late_network_a_new_address_or_a_firewall(hosts):
    near, far = hosts
    with (
        receiver(far, "--live -o log") as listener,
        sending(near, f"--live --to {FAR}:9000") as log,
    ):
        assert "is not an address of this machine" in listener.said
        log.stdin.write(b"1")
        assert b"the log is held" in log.stderr.readline()
        give(far, FAR)
        give(near, NEAR)
        arrives("log", b"1")
        filtered(near, "output", "meta l4proto udp reject")
        log.stdin.write(DATA[:5000])  # too long to be repeated
        assert b"not permitted" in log.stderr.readline()
        time.sleep(1)
        give(near, "10.216.0.7")
        ip(f"netns exec {near} nft flush ruleset")
        arrives("log", b"1" + DATA[:5000])


def test_a_file_goes_on_from_a_new_address(hosts):
    near, far = hosts
    give(near, "fd00:216::1")
    give(far, "fd00:216::2")
    with (
        receiver(far, "--into inbox", "[fd00:216::2]:9000"),
        sending(near, "in --rate 150K --to [fd00:216::2]:9000"),
    ):
        filtered(far, "input", "ip6 saddr fd00:216::1 udp dport 9000 counter")
        wait_for(lambda: "packets 0" not in ip(f"netns exec {far} nft list ruleset"))
        ip(f"-n {near} address add fd00:216::7/64 nodad dev wire")
        ip(f"-n {near} address change fd00:216::1/64 nodad dev wire preferred_lft 0")
        filtered(far, "input", "ip6 saddr fd00:216::7 udp dport 9000 counter")
        arrives("inbox/in", DATA)
    assert "packets 0" not in ip(f"netns exec {far} nft list ruleset")


def test_a_command_that_does_one_job_does_not_wait(hosts):
    near, _ = hosts
    assert "unreachable" in send(near, f"in --two-way --to {FAR}:9000", expect=4)
    assert "unreachable" in send(near, f"in --to {FAR}:9000", expect=4)
    assert "nothing was sent" in send(near, f"--live --to {FAR}:9000", expect=4)
    with pytest.raises(AssertionError, match="cannot listen"), receiver(near, "-o out"):
        pass


def test_a_file_of_which_nothing_left_is_not_sent(hosts):
    near, _ = hosts
    give(near, NEAR)
    filtered(near, "output", "meta l4proto udp drop")
    script = (
        "from hamstream import net; from hamstream.oneway import transmitter;"
        f"transmitter._OUTAGE = 0; net.send('in', '{FAR}:9000', udp=True)"
    )
    done = subprocess.run([*inside(near), sys.executable, "-c", script], stderr=PIPE, text=True)
    assert "not permitted; nothing was sent" in done.stderr


def test_datagrams_may_be_split_on_the_way(hosts):
    near, far = hosts
    give(near, NEAR)
    give(far, FAR)
    filtered(far, "prerouting", "ip frag-off & 0x4000 != 0 drop")
    with receiver(far, "-o out"):
        send(near, f"in --to {FAR}:9000")
        arrives("out", DATA)


@pytest.mark.parametrize("group", ["239.216.0.1", "10.216.0.255", "[ff15::216]"])
def test_multicast_and_broadcast_work_one_way(hosts, group):
    near, far = hosts
    give(near, "fd00:216::1" if ":" in group else NEAR)
    give(far, FAR)
    if ":" not in group:
        ip(f"-n {near} route add 224.0.0.0/4 dev wire")
    with receiver(far, "-o out", f"{group}:9000"):
        send(near, f"in --to {group}:9000")
        arrives("out", DATA)
    assert "hamstream: " in send(near, f"in --two-way --to {group}:9000", expect=4)


def test_a_tunnel_and_a_relay_start_before_the_network(hosts):
    near, far = hosts
    at_near, at_far = {"prefix": inside(near)}, {"prefix": inside(far)}
    with (
        Listener("receive", "-o", "out", listen=9003, **at_far),
        Listener("tunnel", "exit", "--udp", "--to", 9003, listen=9002, **at_far),
        Listener("relay", "--udp", "--to", 9002, listen=f"{FAR}:9001", **at_far),
        Listener("tunnel", "enter", "--udp", "--to", f"{FAR}:9001", listen=9000, **at_near),
    ):
        give(near, NEAR)
        give(far, FAR)
        command = [*inside(near), *COMMAND, "send", "in", "--to", "9000"]
        subprocess.run(command, check=True, timeout=PATIENCE)
    assert Path("out").read_bytes() == DATA
