# SPDX-License-Identifier: GPL-2.0
"""Nodes share although their lists differ, and join and leave without any list being edited."""
import contextlib
import os
import random
import socket
import struct
from pathlib import Path

from lib import netlink, wire
from lib.checks import assert_coherent, counted, history, read_together, refused, sent_once
from lib.cluster import KEY, configuration, each
from lib.fake import start_with_handler
from lib.harness import equal, note
from lib.hosts import BASE
from lib.kernel_log import KernelLog
from lib.members import ALIVE, DEAD, SUSPECTED, await_members, gossip, joining, rumour
from lib.placement import EXTENT, place
from lib.system import BLOCK, COOPCTL, MS_BIND, MiB, mount, umount, wait_for
from lib.tags import tags

TAGS = tags("soak_debug")


def read_in_turn(cluster, nodes, name="f", size=MiB):
    cluster.make_pattern(name, size)
    with sent_once(cluster, size, len(nodes)):
        for node in nodes:
            read_together([node.coop / name])


@contextlib.contextmanager
def host_names(lines):
    (BASE / "hosts").write_text("".join(f"{line}\n" for line in lines))
    mount(BASE / "hosts", "/etc/hosts", "none", flags=MS_BIND)
    try:
        yield
    finally:
        umount(Path("/etc/hosts"))


@tags("stock")
def test_lists_in_any_order_and_shape_share(cluster):
    nodes, rng = cluster.start(6, config="lease = 1s"), random.Random(1)
    for node, arity in zip(nodes, (2, 2, 3, 3, 16, 16)):
        order = rng.sample([other.address for other in nodes], len(nodes))
        node.apply(configuration(order, f"timeout = 6s\nlease = 1s\n[topology]\narity = {arity}"),
                   KEY)
    for name in "fgh":
        read_in_turn(cluster, rng.sample(nodes, len(nodes)), name)
    # The nodes have the same members, so they agree on each file's root, and promise 3 holds.
    equal(history(cluster, nodes[2:], "urgent", 10, 0)["violations"], 0)
    assert cluster.totals()["notices_received"]
    equal(cluster.totals()["commits_unannounced"], 0)


def test_other_weights_cost_only_the_hosts_that_they_move(cluster):
    a, b, c = cluster.start(3)
    cluster.configure(f"[weights]\n{c.address} = 2", [a])
    # More weight takes hosts from the other nodes, and so leaves this one where it is.
    place(cluster, "f", c)
    read_in_turn(cluster, [a, b, c])
    wait_for("the news", lambda: b.peers()[a.address].get("disagrees") == "topology")
    assert "disagrees" not in b.peers()[c.address]
    equal(b.coopctl("status")["members"]["disagreeing"], 1)
    assert "disagrees on the topology" in b.ns.run(COOPCTL, "peers").stdout
    assert (f'coopfs_peer_disagrees{{peer="{a.address}",setting="topology"}} 1'
            in b.ns.run(COOPCTL, "metrics").stdout)


@tags("stock")
def test_half_of_the_nodes_list_a_new_one(cluster):
    *old, new = nodes = cluster.hosts(5)
    cluster.start(old)
    cluster.nodes = nodes
    cluster.configure("", [new, *old[:2]])
    cluster.mount([new])
    await_members(nodes, nodes)
    equal([node.peers()[new.address]["joined"] for node in old], [False, False, True, True])
    place(cluster, "f", new)
    read_in_turn(cluster, nodes)


def test_a_node_that_is_taken_off_the_list_stays_off(cluster):
    a, b, c = nodes = cluster.start(3)
    wait_for("the gossip", lambda: netlink.peers(a.ns)[c.address].liveness == ALIVE)
    a.apply(configuration([a.address, b.address], "timeout = 6s"), KEY)
    cluster.configure("lease = 2s", [c])
    wait_for("its news", lambda: b.peers()[c.address].get("disagrees") == "lease")
    b.apply(configuration([a.address, b.address], "timeout = 6s\nlease = 1s"), KEY)
    wait_for("later news", lambda: a.peers()[b.address].get("disagrees") == "lease")
    equal(set(a.peers()), {a.address, b.address})
    cluster.configure("", [a])
    await_members([a], nodes)


def test_a_node_that_was_taken_off_the_list_can_join_after_a_restart(cluster):
    a, c = cluster.start(2)
    for lease in "1s", "2s":
        cluster.configure(f"lease = {lease}", [c])
    wait_for("its news", lambda: a.peers()[c.address].get("disagrees") == "lease")
    a.apply(configuration([a.address], "timeout = 6s"), KEY)
    # A node that changes its name forgets all that it knew, as in a restart.
    with host_names([f"{c.address} another"]):
        c.apply(configuration(["another"]), KEY)
    cluster.configure(joining(a), [c])
    await_members([a, c], [a, c])


@tags("extended")
def test_frequent_applies_do_not_starve_an_address_to_join(cluster):
    def has_joined():
        cluster.configure(seeds, [new])
        return len(netlink.peers(new.ns)) == 2

    a, new = cluster.hosts(2)
    cluster.start([a], config=joining(a))
    for number in range(180, 200):
        new.ip(f"neigh replace 192.0.2.{number} dev e0 lladdr 02:de:ad:00:00:00")
        cluster.undo.callback(new.ip, f"neigh del 192.0.2.{number} dev e0")
    seeds = f"join = 192.0.2.[180-199],{a.address}\ntimeout = 20s"
    wait_for("the node to join", has_joined)


@tags("extended")
def test_two_nodes_with_one_name_are_reported(cluster):
    a, *twins = cluster.hosts(3)
    cluster.start([a], config=joining(a))
    log = KernelLog()
    cluster.undo.callback(os.close, log.fd)
    for twin in twins:
        twin.run("hostname", "twin")
        cluster.undo.callback(twin.run, "hostname", twin.name)
        with host_names([f"{twin.address} twin"]):
            cluster.configure(joining(a) + "address = {name}\ntimeout = 2s", [twin])
    wait_for("the warning", lambda: "another node uses this node's name, twin" in log.read())


@tags("quick")
def test_nodes_join_through_one_address(cluster):
    nodes = cluster.hosts(4)
    cluster.start(nodes, config=joining(nodes[1]) + "lease = 1s")
    read_in_turn(cluster, nodes)
    equal(history(cluster, nodes, "urgent", 5, 0)["violations"], 0)
    assert_coherent(cluster.totals())
    status = nodes[0].coopctl("status")
    equal([status["nodes"], status["members"]["joined"], status["members"]["alive"]], [4, 4, 4])
    assert nodes[0].coopctl("doctor")["ok"]
    # Nodes that join have no topology to compare.
    verdict = nodes[0].ns.run(COOPCTL, "doctor").stdout
    assert "Nothing is wrong: all 4 nodes agree on the key and the volumes" in verdict, verdict


@tags("stock")
def test_nodes_join_by_a_name_and_say_their_racks(cluster):
    """The name has several addresses, of which the first has no node."""
    absent, *nodes = cluster.hosts(5)
    cluster.load()
    with host_names(f"{host.address} coopfs.test" for host in (absent, *nodes[:2])):
        for node, rack in zip(nodes, ("left", "right", "left", "right")):
            node.apply(configuration([], f"join = coopfs.test\nrack = {rack}\ntimeout = 6s"), KEY)
    cluster.mount(nodes)
    await_members(nodes, nodes)
    equal([nodes[0].peers()[node.address]["rack"] for node in nodes], ["left", "right"] * 2)
    read_in_turn(cluster, nodes)
    root = nodes[3].coopctl("tree", nodes[3].coop / "f")["root"]
    equal(sorted(sorted(child["host"] for child in rack["children"]) for rack in root["children"]),
          [[node.address for node in nodes[first::2]] for first in (0, 1)])


@tags("stock")
def test_a_node_joins_its_rack_in_a_listed_cluster(cluster):
    *listed, new = nodes = cluster.hosts(5)
    cluster.start(listed, config="[topology]\nshape = racks\n"
                  "[groups]\nleft = 192.0.2.[2-3]\nright = 192.0.2.[4-5]")
    cluster.configure(joining(listed[0]) + "rack = right", [new])
    cluster.mount([new])
    await_members(nodes, nodes)
    read_in_turn(cluster, nodes[::-1])
    root = listed[0].coopctl("tree", listed[0].coop / "f")["root"]
    equal([len(rack["children"]) for rack in root["children"]], [2, 3])
    assert listed[0].coopctl("doctor")["ok"]


def test_groups_that_started_apart_merge(cluster):
    a, b, c, d = nodes = cluster.hosts(4)
    with cluster.partitioned(a, [c, d]), cluster.partitioned(b, [c, d]):
        cluster.load()
        each(lambda node: node.apply(configuration([], joining(a, c)), KEY), nodes)
        await_members([a, b], [a, b])
        await_members([c, d], [c, d])
    await_members(nodes, nodes)


def test_a_node_that_has_left_is_forgotten_and_can_come_back(cluster):
    a, b, c = nodes = cluster.hosts(3)
    cluster.start(nodes, config=joining(a) + "timeout = 2s\nforget = 3s")
    with cluster.unplugged(c):
        await_members([a, b], [a, b])
        await_members([c], [c])
    await_members(nodes, nodes)
    # A timeout this short is for finding the dead quickly, and a busy emulator could exceed it.
    cluster.configure(joining(a))
    read_in_turn(cluster, nodes)


@tags("stock")
def test_cached_blocks_get_signposts_at_a_host_that_has_joined(cluster):
    a, b, new = nodes = cluster.hosts(3)
    cluster.start([a, b], config=joining(a))
    place(cluster, "f", a, new, among=nodes)
    cluster.make_pattern("f", EXTENT + 2 * BLOCK)
    read_together([b.coop / "f"])
    cluster.configure(joining(a), [new])
    cluster.mount([new])
    await_members(nodes, nodes)
    wait_for("the signposts", lambda: b.stats()["blocks_announced"])
    with counted(cluster) as stats:
        read_together([new.coop / "f"])
    equal([stats["bytes_server"], stats["bytes_peer"]], [0, EXTENT + 2 * BLOCK])
    # The first extent has kept its host.
    equal(b.stats()["blocks_announced"], 2)


def test_an_address_may_differ_from_the_name(cluster):
    a, b = nodes = cluster.hosts(2)
    (BASE / "topology.conf").write_text("SwitchName=leaf Nodes=gpu[1-2]\n")
    cluster.load()
    with host_names(["192.0.2.251 gpu1", f"{a.address} gpu1-ib", f"{b.address} gpu2-ib"]):
        for node in nodes:
            node.apply(configuration(["gpu[1-2]"], "address = {name}-ib\ntimeout = 6s\n[topology]\n"
                                     f"shape = slurm\nfile = {BASE}/topology.conf"), KEY)
    cluster.mount(nodes)
    equal({address: peer["name"] for address, peer in a.peers().items()},
          {a.address: "gpu1", b.address: "gpu2"})
    read_in_turn(cluster, nodes)


def test_a_host_without_the_key_neither_joins_nor_accuses(cluster):
    a, b, stranger = cluster.hosts(3)
    cluster.start([a, b])
    wait_for("the gossip", lambda: netlink.peers(a.ns)[b.address].liveness == ALIVE)
    stranger.apply(configuration([], joining(a)), "77" * 32)
    wait_for("its tries", lambda: a.stats()["connections_refused"] >= 2)
    accusation = rumour(b.address, 1000, DEAD)
    with wire.connect(stranger, a) as conn:
        equal(gossip(conn, accusation), None)
    equal({address: peer["liveness"] for address, peer in a.peers().items()},
          {a.address: "alive", b.address: "alive"})
    equal(set(stranger.peers()), {stranger.address})

    # With the key, the same rumour is believed until the accused refutes it.
    calls = b.stats()["gossip_calls"] + a.stats()["gossip_calls"]
    with wire.dial(stranger, a, version=2) as conn:
        reply = gossip(conn, accusation)
    assert accusation[:12] in reply.data
    wait_for("the refutation", lambda: a.peers()[b.address]["liveness"] == "alive")
    assert cluster.totals()["gossip_calls"] > calls
    equal(a.peers()[b.address]["failures"], 0)


def test_evict_fails_if_a_node_joins_meanwhile(cluster):
    newcomer = cluster.hosts(3)[-1]

    def handle(conn, frame):
        if frame.type == wire.SURVEY:
            with wire.dial(newcomer, node, version=2) as own:
                gossip(own, rumour(newcomer.address, 1, ALIVE, newcomer.address))
            wait_for("the new member", lambda: node.stats()["regroupings"] > before)
        if frame.id:
            conn.reply(frame, status=wire.UNSUPPORTED)

    node, _ = start_with_handler(cluster, handle, "timeout = 20s")
    cluster.make_file("f", b"x")
    before = node.stats()["regroupings"]
    assert "members changed" in refused(node, COOPCTL, "evict", "--all", node.coop / "f")


@tags("quick")
def test_rumours_are_checked(cluster):
    node, host = cluster.hosts(2)
    cluster.start([node], config="timeout = 20s")
    good = rumour("good", 1, ALIVE, host.address, b"rack")
    with wire.dial(host, node, version=2) as conn:
        for bad in (good[:-8], good[:20], bytes(8) + good[8:], rumour("n", 1, 5),
                    rumour("n", 1, ALIVE, host.address, weight=1001),
                    rumour("n\x1b", 1, ALIVE, host.address),
                    rumour("n", 1, ALIVE, host.address, b"a\0b"),
                    rumour("n" * 254, 1, ALIVE, host.address)):
            equal((bad, gossip(conn, good, bad).status), (bad, wire.MALFORMED))
        # Neither a name that does not belong to its id nor news of a death adds a member.
        impostor = wire.node_id("other") + good[8:]
        equal(gossip(conn, impostor, rumour("gone", 1, DEAD, host.address)).status, wire.OK)
        assert not any(wire.node_id(name) in gossip(conn, impostor).data
                       for name in ("good", "other", "gone"))
        equal(gossip(conn, good, rumour("good", 1, SUSPECTED, host.address, b"rack")).status,
              wire.OK)
    peer = wait_for("the new member", lambda: node.peers().get(host.address))
    equal([peer["name"], peer["rack"], peer["joined"]], ["good", "rack", True])
    assert "suspected, joined in rack rack" in node.ns.run(COOPCTL, "peers").stdout
    assert 'coopfs_peer_suspected{peer="good"} 1' in node.ns.run(COOPCTL, "metrics").stdout
    assert "good is suspected" in node.ns.run(COOPCTL, "doctor", check=False).stdout


@tags("stock")
def test_a_full_roster_is_read_in_pages(cluster):
    a, host = cluster.hosts(2)
    # The members are said to be at an address that accepts connections, but never answers.
    with host.ns.entered():
        cluster.undo.enter_context(socket.create_server(("", wire.PORT), backlog=4096))
    cluster.start([a], config=joining(a) + "timeout = 20s")
    names = [f"n{i}" for i in range(4100)]
    with wire.dial(host, a, version=2) as conn:
        for first in range(0, len(names), 10):
            equal(gossip(conn, *(rumour(name, 1, ALIVE, host.address, b"r%d" % (int(name[1:]) % 99))
                                 for name in names[first:first + 10])).status, wire.OK)
        epoch, heard, latest, data = 0, 0, 1, b""
        while heard < latest:
            reply = gossip(conn, rumour("gone", 1, DEAD), epoch=epoch, heard=heard)
            epoch, _, heard, latest = struct.unpack_from("<4I", reply.body)
            assert len(reply.data) <= 16384
            data += reply.data
    ids = {data[at:at + 8] for at in range(0, len(data), 8)}
    equal([name for name in names if wire.node_id(name) in ids], names[:4095])
    wait_for("the limit", lambda: a.coopctl("status")["nodes"] == 4096)
    note(f"{a.stats()['regroupings']} views")
