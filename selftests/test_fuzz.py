# SPDX-License-Identifier: GPL-2.0
"""Mutated messages for the module's parsers, from a peer of our own and over netlink.

A peer that has the key can give wrong bytes, so these tests assert only that the kernel survives.
"""
import contextlib
import errno
import json
import os
import random
import struct
import threading
from collections import Counter
from pathlib import Path

from lib import netlink, storms, wire
from lib.checks import evict
from lib.cluster import KEY, PORT, configuration
from lib.harness import amount, equal, note
from lib.mutants import mutate
from lib.netlink import attribute
from lib.ordeal import assert_recovers
from lib.system import KiB, MiB, seeded
from lib.tags import tags

TAGS = tags("soak_debug")

FILES, MUTANTS = 9, 10


def number(kind, form, value):
    return attribute(kind, struct.pack(form, value))


def file_requests(file):
    descriptor = number(netlink.FD, "I", file.fileno())
    return [(netlink.SPREAD, [descriptor, number(netlink.BLOCK, "Q", 0),
                              number(netlink.NR_BLOCKS, "I", 2)]),
            (netlink.SURVEY, [descriptor, number(netlink.VERTEX, "H", 0),
                              number(netlink.NR_NODES, "I", 2)])]


def traffic(node, quasi, rng):
    """Make the node send every kind of request. What it is told may be nonsense."""
    def read(path):
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as file:
            file.read(2 * MiB)

    def write(path):
        with open(path, "r+b", buffering=0) as file:
            file.write(b"x")

    def spread(path):
        with open(path, "rb") as file:
            for command, parts in file_requests(file):
                netlink.request(node.ns, command, parts)

    name = str(rng.randrange(FILES))
    for step, path in [(read, node.coop / name), (write, node.coop / f"w{name}"),
                       (read, node.coop / f"w{name}"), (spread, node.coop / name),
                       (evict, node.coop / name),
                       (os.listdir, quasi), (os.stat, quasi / "none"), (read, quasi / name),
                       (os.readlink, quasi / f"link{name}"), (os.utime, node.coop / f"w{name}")]:
        with contextlib.suppress(OSError):
            step(path)


@contextlib.contextmanager
def intercepted(sender, receiver, host, handle):
    """What one node sends to another goes to a fake peer, which can still reach it by IPv6."""
    with host.ns.entered():
        Path("/proc/sys/net/ipv4/conf/all/arp_ignore").write_text("1")
        Path("/proc/sys/net/ipv4/conf/all/arp_announce").write_text("2")
    link = json.loads(host.ns.run("ip", "-j", "link", "show", "e0").stdout)[0]["address"]
    host.ip(f"addr add {receiver.address}/32 dev lo")
    sender.ip(f"route add {receiver.address} dev e0 via {host.address}",
              f"neigh replace {host.address} dev e0 lladdr {link}")
    fake = wire.FakePeer(host, handle, name=receiver.address, unsupported=())
    try:
        yield
    finally:
        fake.close()
        sender.ip(f"route del {receiver.address}", f"neigh del {host.address} dev e0")
        host.ip(f"addr del {receiver.address}/32 dev lo")


@tags("extended", "old")
def test_the_wire(cluster):
    a, b, host = cluster.hosts(3)
    rng, kinds, lock = seeded(), Counter(), threading.Lock()
    config = storms.SHARED + "lease = 100ms\ntimeout = 1s\n[cache]\nmemory = 4M"
    cluster.start([a, b], config=config)
    quasi = {node: Path(node.mount_coopfs(str(node.nfs), storms.QUASI)) for node in (a, b)}
    for i in range(FILES):
        for name in str(i), f"w{i}":
            (cluster.export / name).write_bytes(bytes([100, 300 * KiB, MiB][i % 3]))
        (cluster.export / f"link{i}").symlink_to(str(i))
    storms.settled(cluster.export)

    def relay(conn, frame):
        """Pass the request and mutants of it to the second node, and sometimes mutate the reply."""
        with lock:
            kinds[frame.type] += 1
            mutants = [(rng.choice([frame.type] * 50 + [*range(wire.ASK, wire.HEALTH + 1)]),
                        mutate(rng, frame.body)[:256]) for _ in range(MUTANTS)]
        if not hasattr(conn, "onward"):
            conn.onward = links.enter_context(wire.dial(host, b, address=b.address6))
        reply = conn.onward.call(frame.type, frame.body)
        for kind, body in mutants:
            conn.onward.send(kind, body)
        _, _, status, body, data = reply
        if rng.random() < 0.1:
            body = mutate(rng, body)[:256]
        elif data and rng.random() < 0.3:
            data = mutate(rng, data[:512])[:len(data[:512])] + data[512:]
        if frame.id:
            conn.send(frame.type, body, data, frame.id, status)

    def forget_the_peer():
        a.apply(configuration([a.address]), KEY)
        cluster.configure(config, [a])

    with contextlib.ExitStack() as links, intercepted(a, b, host, relay):
        for i in range(amount(24, soak=60)):
            if not i or a.peers()[b.address]["state"] == "down":
                forget_the_peer()
            seed = rng.random()
            for node in b, a:
                traffic(node, quasi[node], random.Random(seed))
    note(f"{MUTANTS * kinds.total()} mutants of {len(kinds)} kinds of request")
    assert {wire.ASK, wire.SUBSCRIBE} <= set(kinds), kinds

    forget_the_peer()
    cluster.configure("")
    assert_recovers(cluster)


def test_netlink(cluster):
    a, b = cluster.start(2)
    rng, outcomes = seeded(), Counter()
    cluster.make_file("f", bytes(MiB))

    def nest(kind, *parts):
        return attribute(kind | 0x8000, b"".join(parts))

    def rule(*parts):
        return nest(netlink.RULE, attribute(1, b"/a/b\0"), *parts)

    # A mutant can have any address. The node has no route but to our own bridge.
    members = [nest(7, attribute(2, name), attribute(3, bytes([192, 0, 2, i + 2])),
                    number(4, "H", 1)) for i, name in enumerate([b"a\0", b"b\0", b"c\0"])]
    bounds = number(2, "I", 1), number(3, "I", 2), number(4, "I", 1000)
    with open(a.coop / "f", "rb") as file:
        descriptor = number(netlink.FD, "I", file.fileno())
        requests = [
            (netlink.APPLY, [attribute(2, bytes(32)), number(3, "H", PORT), number(4, "I", 100),
                             number(5, "I", 100), attribute(8, struct.pack("4H", 3, 3, 4, 4)),
                             number(9, "H", 0), *members, rule(*bounds), number(35, "Q", 4 * MiB)]),
            (netlink.TREE, [descriptor, number(netlink.BLOCK, "Q", 0),
                            number(netlink.VERTEX, "H", 0)]),
            (netlink.POLICY_SET, [descriptor, rule(*bounds)]), (netlink.POLICY_UNSET, [rule()]),
            (netlink.HEALTH, [number(netlink.VERTEX, "H", 0), number(netlink.NR_NODES, "I", 1)]),
            *file_requests(file), (netlink.LIMIT, [number(netlink.SERVE_RATE, "Q", MiB)])]
        for command, parts in requests:
            equal((command, netlink.error(netlink.request(a.ns, command, parts))), (command, 0))
        for _ in range(amount(2000, soak=2000)):
            command, parts = rng.choice(requests + requests[:1] * 3)
            parts = list(parts)
            at = rng.randrange(len(parts))
            parts[at] = rng.choice([mutate(rng, parts[at])] * 8 + [b"", parts[at] * 2])
            outcomes[netlink.error(netlink.request(a.ns, command, parts))] += 1
    note({errno.errorcode.get(code, "taken"): count for code, count in outcomes.items()})
    assert outcomes[0] and outcomes[errno.EINVAL]

    cluster.configure("")
    assert_recovers(cluster)
