# SPDX-License-Identifier: GPL-2.0
"""A node without a limit pools its memory when its machine runs short.

The reader has a small guest to itself. Its peer is in the first guest, which has memory to spare.
"""
from lib import pressure
from lib.checks import assert_healthy, counted
from lib.guests import need_guests
from lib.harness import equal, note
from lib.pressure import SAMPLE
from lib.reports import assert_diagnosis
from lib.system import MiB
from lib.tags import tags

TAGS = tags("stock", "needs_guests")
VM_OPTIONS = "--guests 2"
FREE = 160 * MiB


def start(cluster):
    """Returns the reader, the peer, and the numbers of more samples than the reader can hold."""
    need_guests(1)
    reader, peer = cluster.start([*cluster.guests(), *cluster.hosts(1)], config="timeout = 20s")
    ballast = reader.call("lib.pressure", "leave_free", FREE)
    cluster.undo.callback(reader.call, "os", "close", ballast)
    count = FREE * 3 // 2 // SAMPLE
    pressure.make_samples(cluster.export, count)
    return reader, peer, [*range(count)]


def read(node, numbers):
    node.call("lib.pressure", "read_samples", node.coop, numbers)


def test_last_copies_go_to_a_peer_and_hot_ones_stay(cluster):
    reader, peer, numbers = start(cluster)
    # Nothing holds a reader back, so one that is faster than the rescues would lose blocks.
    cluster.limit([cluster.server], "160mbit")
    hot = numbers[:16]
    read(reader, hot * 6 + numbers)
    with counted(cluster, [reader]) as stats:
        read(reader, hot)
    equal(stats["bytes_local"], len(hot) * SAMPLE)
    cluster.limit_device(peer.ns, "e0", "160mbit")
    with counted(cluster) as stats:
        read(reader, numbers)
    copies, totals = stats["sent"] / (len(numbers) * SAMPLE), cluster.totals()
    note(f"{copies:.3f} copies from the server in the second epoch, "
         f"{totals['memory_backoffs']} pauses")
    assert_healthy(totals)
    assert copies < 0.1 and stats["evicted_spare"] and peer.stats()["bytes_rescued"], totals
    equal([totals["evicted_last"], totals["evicted_unasked"], totals["memory_waits"]], [0, 0, 0])


@tags("extended", "soak_stock")
def test_a_node_backs_off_if_its_peer_does_not_pool(cluster):
    reader, peer, numbers = start(cluster)
    cluster.configure("timeout = 20s\n[cache]\nmemory = 100%", [peer])
    read(reader, numbers)
    stats = cluster.totals()
    assert stats["memory_backoffs"], stats
    equal([stats[name] for name in ("bytes_rescued", "evicted_last", "memory_waits")], [0, 0, 0])
    equal([node.coopctl("status")["pooling"] for node in (reader, peer)], [True, False])
    for _ in range(2):
        read(reader, numbers)
    assert_diagnosis(peer, ("memory", [reader.address], "too small", "more memory free"))


@tags("extended", "soak_stock", "soak_debug")
def test_a_drain_under_pressure_hands_every_last_copy_over(cluster):
    reader, peer, numbers = start(cluster)
    cluster.limit([cluster.server], "160mbit")
    read(reader, numbers)
    reader.coopctl("drain")
    with counted(cluster, [peer]) as stats:
        read(peer, numbers)
    equal(stats["bytes_server"], 0)


@tags("extended", "soak_stock")
def test_warmed_blocks_stay_although_they_are_spare(cluster):
    reader, peer, numbers = start(cluster)
    cluster.limit([cluster.server], "160mbit")
    # These are over a third of the blocks that the reader may evict, which must not make it pause.
    warmed, others = numbers[:24], numbers[24:]
    peer.coopctl("warm", "--all", *(peer.coop / str(number) for number in warmed))
    read(reader, others)
    assert reader.stats()["evicted_rescued"]
    with counted(cluster, [reader]) as stats:
        read(reader, warmed)
    equal([stats["bytes_peer"], stats["bytes_server"]], [0, 0])
