"""Two hosts on one machine, joined by a wire that carries nothing back: not even ARP."""

import subprocess

from net_support import Listener, inside, ip, namespaces, wait_for
from oneway_support import make_tree, snapshot

from support import COMMAND, reports

FAR, FAR_MAC = "10.214.0.2", "02:00:00:00:00:02"
NOTHING_BACK = """
table inet deaf {
    chain input { type filter hook input priority 0; policy drop; }
}
"""
LOSS = """
table inet lossy {
    chain input {
        type filter hook input priority 0;
        meta l4proto udp numgen inc mod 10 == 0 drop
    }
}
"""


def test_a_folder_crosses_with_no_way_back(folder):
    files = make_tree("tree")
    with namespaces("near", "far") as (near, far):
        ip(f"-n {near} link add wire type veth peer name wire netns {far} address {FAR_MAC}")
        for number, host in enumerate((near, far), 1):
            ip(f"-n {host} address add 10.214.0.{number}/24 dev wire")
            ip(f"-n {host} link set wire up arp off")
        ip(f"-n {near} neighbour add {FAR} lladdr {FAR_MAC} dev wire nud permanent")
        ip(f"netns exec {near} nft -f -", input=NOTHING_BACK)
        ip(f"netns exec {far} nft -f -", input=LOSS)
        receiving = ("receive", "--udp", "--into", "inbox", "--report", "got")
        with Listener(*receiving, listen=f"{FAR}:9000", prefix=inside(far)) as receiver:
            sending = ["send", "-r", "tree", "--udp", "--survive", "15%", "--to", f"{FAR}:9000"]
            subprocess.run([*inside(near), *COMMAND, *sending], check=True, timeout=120)
            wait_for(lambda: (folder / "got").read_text().count("\n") == files)
            receiver.stop()
    assert snapshot("inbox/tree") == snapshot("tree")
    assert sum(line["rebuilt_bytes"] for line in reports("got")) > 200_000
