# SPDX-License-Identifier: GPL-2.0
"""A cluster in the middle of an upgrade, in which some guests have the module of release 0.1.0."""
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait

from lib.checks import counted
from lib.cluster import each
from lib.guests import need_guests
from lib.harness import equal, note
from lib.hosts import BASE
from lib.members import await_members
from lib.placement import place
from lib.release import released_coopctl, released_module
from lib.system import BLOCK, COOPCTL, MODULE, MiB, run, wait_for
from lib.tags import tags

TAGS = tags("extended", "needs_guests", "needs_release", "soak_stock")
VM_OPTIONS = "--guests 3"


def start(cluster):
    """Returns two nodes of this release, and one of the old."""
    need_guests(2)
    module = released_module()
    old, _ = cluster.guests()
    old.unload()
    old.load(module)
    return cluster.start([*cluster.hosts(2), old])


def test_every_node_reads_the_right_bytes(cluster):
    nodes = start(cluster)
    cluster.make_pattern("f", 16 * MiB)
    with counted(cluster) as stats:
        each(lambda node: node.read_pattern(node.coop / "f", 1), nodes)
    note(f"{stats['bytes_server'] / (16 * MiB):.2f} copies from the server")
    # Each release reads the file once.
    assert stats["bytes_server"] <= 2.1 * 16 * MiB, stats
    equal(stats["fallback_protocol"], 0)


def test_the_new_coopctl_configures_the_old_module(cluster):
    cluster.load(released_module())
    racks = "[topology]\nshape = racks\n[groups]\neast = 192.0.2.2\nwest = 192.0.2.3\n"
    a, b = cluster.start(2, config=racks)
    cluster.make_pattern("f", MiB)
    for node in a, b:
        node.read_pattern(node.coop / "f", 1)
    equal(b.stats()["bytes_peer"], MiB)


def test_small_files_are_shared_both_ways(cluster):
    new, _, old = start(cluster)
    for name, first, second in ("f", new, old), ("g", old, new):
        cluster.make_pattern(name, BLOCK)
        first.read_pattern(first.coop / name, 1)
        second.read_pattern(second.coop / name, 1)
        equal(second.stats()["bytes_peer"], BLOCK)


def test_commits_reach_the_other_release(cluster):
    """The lease is long, so only a notice can make the reader see the commit in time."""
    new, _, old = start(cluster)
    cluster.configure("lease = 10s")
    for number, (writer, reader, root) in enumerate(
            (w, r, root) for w, r in ((new, old), (old, new)) for root in (new, old)):
        name = f"f{number}"
        place(cluster, name, root)
        cluster.make_file(name, b"0" * 2 * BLOCK)
        fd = reader.call("os", "open", str(reader.coop / name), 0)
        # Only a node that has read enough of a block gets updates instead of invalidations.
        equal(reader.call("lib.calls", "read_text", fd, BLOCK), "0" * BLOCK)
        for byte in "123":
            writer.call("lib.calls", "commit_text", str(writer.coop / name), byte * 100)
            equal(reader.call("lib.calls", "read_text", fd, 101), byte * 100 + "0")
        reader.call("os", "close", fd)
    stats = cluster.totals()
    assert stats["bytes_updated"] >= 8 * 100 and not stats["notices_failed"], stats


def test_doctor_names_the_old_node(cluster):
    new, other, old = start(cluster)
    report = json.loads(new.ns.run(COOPCTL, "-j", "doctor", check=False).stdout)
    equal([(problem["check"], problem["nodes"]) for problem in report["problems"]],
          [("release", [old.address])])
    equal([new.peers()[node.address]["protocol"] for node in (other, old)], [2, 1])


def test_a_node_that_drains_and_comes_back_downgraded_is_found_without_traffic(cluster):
    need_guests(2)
    new, returning = cluster.start([*cluster.hosts(1), cluster.guests()[0]])
    returning.coopctl("drain")
    wait_for("the news", lambda: new.peers()[returning.address]["liveness"] == "drained")
    returning.unmount_all()
    returning.unload()
    returning.load(released_module())
    cluster.configure("", [returning])
    await_members([new], cluster.nodes, seconds=120)


class Traffic:
    """Nodes take turns to commit a number that the others check, and to read a large file."""

    LEASE = 3

    def __init__(self, cluster):
        cluster.make_file("number", b"0" * 8)
        cluster.make_pattern("large", 4 * BLOCK)
        self.lock, self.stop = threading.Lock(), threading.Event()
        # The nodes that are in service, each with the descriptor that it reads the number through.
        self.fds = {}
        # When each commit returned. The first is the file's first content.
        self.returned = [0]

    def add(self, node):
        with self.lock:
            self.fds[node] = node.call("os", "open", str(node.coop / "number"), 0)

    def remove(self, node):
        with self.lock:
            node.call("os", "close", self.fds.pop(node))

    def turn(self, stale_for):
        """No reader may miss a commit that returned more than `stale_for` seconds ago."""
        number = len(self.returned)
        writer = list(self.fds)[number % len(self.fds)]
        writer.call("lib.calls", "commit_text", str(writer.coop / "number"), f"{number:08}")
        self.returned.append(time.monotonic())
        for node, fd in self.fds.items():
            began = time.monotonic()
            seen = int(node.call("lib.calls", "read_text", fd, 8))
            assert seen == number or began - self.returned[seen + 1] < stale_for, (node.name, seen)
        writer.call("lib.checks", "evict", str(writer.coop / "large"))
        writer.read_pattern(writer.coop / "large", 1)

    def run(self):
        while not self.stop.wait(0.05):
            with self.lock:
                self.turn(self.LEASE)


def test_a_rolling_upgrade_and_downgrade_under_load(cluster):
    """Every node keeps the configuration and the key that the release made."""
    def start_node(node, coopctl, module):
        if node in cluster.local:
            cluster.load(module)
        else:
            node.load(module)
        node.store(text, key)
        node.run(coopctl, "apply", BASE / node.name / "coopfs.conf")
        cluster.mount_on(node)
        traffic.add(node)

    def stop_node(node):
        if node in cluster.local:
            cluster.unload()
        else:
            node.unmount_all()
            node.unload()

    def take_turns():
        """Wait until each node has written twice more."""
        goal = len(traffic.returned) + 2 * len(nodes)
        wait_for("commits", lambda: len(traffic.returned) >= goal or job.done())
        assert not job.done(), job.result()

    def assert_cooperation():
        """With every node back, commits are seen at once, and peers serve the large file."""
        wait_for("the peers", all_up)
        time.sleep(traffic.LEASE)
        with traffic.lock, counted(cluster) as stats:
            for _ in nodes:
                traffic.turn(0)
        assert stats["bytes_peer"] >= len(nodes) * BLOCK and stats["notices_received"], stats
        equal([stats["fallback_protocol"], stats["fallback_key"]], [0, 0])

    def all_up():
        with traffic.lock:
            return all(peer["state"] != "down" for node in nodes for peer in node.peers().values())

    need_guests(2)
    old, new = (released_coopctl(), released_module()), (COOPCTL, MODULE)
    nodes = cluster.nodes = [*cluster.hosts(1), *cluster.guests()]
    cluster.export = cluster.server.export
    text, key = cluster.configuration(f"lease = {Traffic.LEASE}s"), run(old[0], "keygen").stdout
    traffic = Traffic(cluster)
    for node in nodes:
        stop_node(node)
        start_node(node, *old)
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(traffic.run)
        try:
            for (before, after), node in itertools.product([(old, new), (new, old)], nodes):
                traffic.remove(node)
                node.run(before[0], "drain")
                stop_node(node)
                take_turns()
                start_node(node, *after)
                take_turns()
                assert_cooperation()
        finally:
            traffic.stop.set()
            wait([job])
            for node in list(traffic.fds):
                traffic.remove(node)
        job.result()
    note(f"{len(traffic.returned) - 1} commits")
    equal(int((cluster.export / "number").read_text()), len(traffic.returned) - 1)
