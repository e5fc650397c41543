# SPDX-License-Identifier: GPL-2.0
"""Configuring, unmounting, deleting a namespace and unloading, in a race with I/O."""
import contextlib
import os
import random
import signal
import time
from pathlib import Path

from lib.checks import Child, evict
from lib.cluster import KEY, configuration
from lib.harness import amount, equal, note
from lib.hosts import Node
from lib.system import MNT_DETACH, KiB, MiB, rmmod, seeded, umount, wait_for
from lib.tags import tags

TAGS = tags("soak_debug")


def busy(node, data, seed):
    """Reads and commits until it is killed, or the mount has gone."""
    rng = random.Random(seed)
    with contextlib.suppress(FileNotFoundError):
        while True:
            if rng.random() < 0.5:
                equal((node.coop / "f").read_bytes(), data)
                evict(node.coop / "f")
            else:
                with open(node.coop / "g", "r+b") as file:
                    file.seek(rng.randrange(300 * KiB))
                    file.write(b"x" * rng.choice([1, 9000]))


def one_round(cluster, rng, data, vers):
    """Returns the bytes that came from peers."""
    def unmount(node, flags):
        if len(node.mounts) == 2:
            with contextlib.suppress(OSError):
                umount(node.coop, flags)
                node.mounts.pop()

    def remount(node):
        unmount(node, MNT_DETACH)
        node.mount_coopfs(str(node.nfs), rng.choice(["", "read=quasi"]))

    def apply(node):
        members = rng.sample([n.address for n in nodes] + ["192.0.2.98"], 3) + [node.address]
        node.apply(configuration(dict.fromkeys(members), config), rng.choice([KEY, "11" * 32]))

    def unload(_):
        with contextlib.suppress(BlockingIOError):
            rmmod()
            cluster.loaded = False

    def kill(_):
        os.kill(rng.choice(workers).pid, signal.SIGKILL)

    config = "lease = 100ms"
    brief = cluster.plug(Node("brief", 99))
    nodes = cluster.start([*cluster.hosts(1), brief], vers, config=config,
                          options=rng.choice(["", "read=quasi"]))
    workers = [Child(lambda: busy(node, data, seed))
               for node in nodes for seed in (rng.random(), rng.random())]
    wait_for("I/O", lambda: (stats := cluster.totals())["bytes_peer"] or stats["commits"] > 9)
    shared = cluster.totals()["bytes_peer"]
    for step in rng.choices([apply, remount, kill, unload, lambda node: unmount(node, 0),
                             lambda node: unmount(node, MNT_DETACH)], k=4):
        if cluster.loaded:
            step(rng.choice(nodes))
        time.sleep(rng.random() / 10)
    # From here, only the workers' files hold the mounts, and only the mounts hold the namespace and
    # the module.
    for node in nodes:
        while node.mounts:
            umount(node.mounts.pop(), MNT_DETACH)
    for worker in rng.sample(workers, 2):
        os.kill(worker.pid, signal.SIGKILL)
    brief.close()
    wait_for("the module to go", lambda: not cluster.loaded or unload(None))
    for worker in workers:
        worker.result(or_signal=signal.SIGKILL)
    wait_for("the namespace to go", lambda: "brief" not in cluster.hub.run("ip", "link").stdout)
    assert "coop_" not in Path("/proc/slabinfo").read_text()
    return shared


def test_races(cluster):
    rng, rounds = seeded(), amount(24, soak=200)
    cluster.export, data = cluster.server.export, rng.randbytes(MiB)
    cluster.make_file("g", bytes(MiB))
    cluster.make_file("f", data)
    shared = [one_round(cluster, rng, data, ("3", "4.2")[i % 2]) for i in range(rounds)]
    note(f"{rounds} rounds")
    assert any(shared)
