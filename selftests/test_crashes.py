# SPDX-License-Identifier: GPL-2.0
"""A node with a kernel of its own fails. It is the root of the file that the others work on."""
import os
import time

from lib.checks import evict
from lib.cluster import KEY, configuration
from lib.guests import need_guests
from lib.harness import amount, equal, note
from lib.ordeal import LEASE_MS, ordeal
from lib.system import HELPERS, MiB, wait_for
from lib.tags import tags

TAGS = tags("extended", "needs_guests", "soak_debug")
VM_OPTIONS = "--guests 2 --cpus 1 --memory 6144"


def start(cluster, locals=4):
    need_guests(1)
    return cluster.start([*cluster.hosts(locals), cluster.guests()[-1]])[-1]


def finish_job(node, seconds=60):
    def status():
        time.sleep(0.2)
        return node.job_status()

    code, output = wait_for("the job", status, seconds)
    assert not code, output


def test_frozen_for_longer_than_its_lease(cluster):
    remote = start(cluster)
    cluster.make_file("f", b"old\nold\n")
    remote.start_job(f"""
        exec <{remote.coop}/f; read -r first; touch {remote.coop}/ready
        until [ -e /tmp/resumed ]; do sleep 0.1; done; rm /tmp/resumed
        read -r second; echo "$first $second"; [ "$first $second" = "old new" ]""")
    wait_for("its first read", (cluster.export / "ready").exists)
    with ordeal(cluster, remote) as load:
        with remote.frozen():
            with open(cluster.nodes[0].coop / "f", "r+b") as file:
                file.write(b"new\nnew\n")
            load.outlast_leases()
        remote.shell("touch /tmp/resumed")
        finish_job(remote)


def test_restarted_with_the_same_address(cluster):
    remote = start(cluster)
    with ordeal(cluster, remote) as load:
        # The partition keeps the other nodes from seeing its connections close.
        with cluster.partitioned(remote, cluster.nodes[:4], one_way=True):
            remote.unmount_all()
            remote.unload()
            remote.load()
            remote.apply(configuration([node.address for node in cluster.nodes]), KEY)
        remote.mount_coopfs(remote.mount_nfs("4.2"))
        load.outlast_leases()


def test_its_clock_jumps(cluster):
    remote = start(cluster)
    with ordeal(cluster, remote) as load:
        for seconds in 3600, -7200, 3600:
            remote.move_clock(seconds)
            for seed in 1, 2:
                cluster.make_pattern("f", MiB, seed)
                remote.read_pattern(remote.coop / "f", seed)
            load.advance()


def test_it_reads_and_writes_more_than_its_memory(cluster):
    """The remote node has 512 MiB, and serves a peer meanwhile."""
    remote, size = start(cluster, 1), amount(512, soak=2048) * MiB
    peer = cluster.nodes[0]
    # The network card's buffers come from this reserve. So small a machine gets only 2 MiB by
    # default, which one socket's receive queue can use up before reclaim has its turn on the CPU.
    remote.run("sh", "-c", "echo 16384 >/proc/sys/vm/min_free_kbytes")
    cluster.make_pattern("hot", MiB)
    remote.start_job(f"""
        pattern() {{ {HELPERS}/pattern "$@"; }}
        while sleep 1; do pattern read 1 {remote.coop}/hot >/dev/null; done &
        pattern write 2 {size} {remote.coop}/f
        pattern read 2 {remote.coop}/f
        kill $!; wait""")
    deadline = time.monotonic() + 3000
    while not (status := remote.job_status()):
        assert time.monotonic() < deadline
        peer.read_pattern(peer.coop / "hot", 1)
        evict(peer.coop / "hot")
        time.sleep(LEASE_MS / 1000)
    equal(status[0], 0)
    stats = remote.stats()
    note(f"{size // MiB} MiB, while it served {stats['bytes_served'] // MiB}")
    equal([stats["bytes_written"], os.path.getsize(cluster.export / "f")], [size, size])
    assert stats["bytes_served"]


def test_powered_off(cluster):
    remote = start(cluster)
    with ordeal(cluster, remote) as load:
        remote.power_off()
        load.outlast_leases()
    equal({node.peers()[remote.address]["state"] for node in cluster.nodes[:4]}, {"down"})
