# SPDX-License-Identifier: GPL-2.0
"""The edge counters decide when a read makes a copy, and whether a write updates it."""
import os

from lib.checks import counted, opened
from lib.harness import equal
from lib.system import BLOCK, COOPCTL, KiB, MiB
from lib.tags import tags

PAGE = 4 * KiB


def start(cluster, cost, count=2):
    nodes = cluster.start(count, config=f"lease = 6s\n[cache]\ncopy-cost = {cost}")
    cluster.make_file("f", bytes(MiB))
    with opened(nodes[0]) as (file,):
        # Get the first commit's wait over with, so that no lease ends within the test.
        os.pwrite(file.fileno(), b"\0", 0)
    return nodes


def state(node):
    """Returns the KiB of block 1 that are cached, its counter, and whether there is a copy."""
    def find(vertex):
        if "children" in vertex:
            return next(filter(None, map(find, vertex["children"])), None)
        return vertex if vertex["host"] == node.address else None

    leaf = find(node.coopctl("tree", node.coop / "f", "1")["root"])
    return leaf["bytes_cached"] // KiB, leaf["counter"], leaf["copy"]


def read_page(file, page):
    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
    return os.pread(file.fileno(), 1, BLOCK + page * PAGE)


def write_page(file, page, byte):
    os.pwrite(file.fileno(), byte, BLOCK + page * PAGE)
    os.fsync(file.fileno())


@tags("stock", "soak_debug")
def test_sparse_reads_move_only_their_pages_until_they_add_up(cluster):
    a, b = start(cluster, 4)
    with opened(a, b) as (first, second):
        for page in 9, 30, 50:
            read_page(first, page)
        equal(state(a), (12, 3, False))
        read_page(second, 30)
        equal([state(b), b.stats()["bytes_peer"]], [(4, 1, False), PAGE])
        read_page(first, 60)
        equal(state(a), (256, 4, True))
    text = a.ns.run(COOPCTL, "tree", a.coop / "f", "1").stdout
    assert f"-> {a.address}  copy, 256.0 KiB, counters 4/4" in text, text


@tags("quick")
def test_writes_update_a_copy_while_it_is_read_and_end_one_that_is_not(cluster):
    a, b = start(cluster, 3)
    with opened(a, b) as (writer, reader):
        equal(reader.read(), bytes(MiB))
        for byte in b"1", b"2", b"3", b"4":
            write_page(writer, 5, byte)
            equal(read_page(reader, 5), byte)
        stats = b.stats()
        equal([stats["bytes_updated"], stats["bytes_server"] + stats["bytes_peer"]], [4, MiB])

        for byte in b"5", b"6", b"7", b"8":
            write_page(writer, 5, byte)
        equal(state(b), (252, 0, False))
        stats = b.stats()
        equal([stats["bytes_updated"], stats["copies_dropped"]], [6, 1])
        equal(read_page(reader, 5), b"8")


@tags("stock", "soak_debug")
def test_a_large_write_invalidates(cluster):
    a, b = start(cluster, 64)
    with opened(a, b) as (writer, reader):
        reader.read()
        os.pwrite(writer.fileno(), b"x" * BLOCK, BLOCK)
        os.fsync(writer.fileno())
        equal([state(b), b.stats()["bytes_updated"]], [(0, 0, False), 0])


@tags("stock", "soak_debug")
def test_a_cost_of_one_is_the_uniform_strategy(cluster):
    a, b = start(cluster, 1)
    with opened(a, b) as (writer, reader):
        read_page(reader, 9)
        equal(state(b), (256, 1, True))
        write_page(writer, 9, b"x")
        equal([read_page(reader, 9), b.stats()["bytes_updated"]], [b"x", 0])
    equal([b.stats()[f"copies_{what}"] for what in ("made", "dropped")], [2, 1])


def test_an_update_reaches_copies_through_two_levels(cluster):
    nodes = start(cluster, 64, 12)
    with opened(nodes[0], nodes[1], nodes[7], nodes[8]) as (writer, *readers):
        for reader in readers:
            reader.read()
        for page in 3, 9:
            os.pwrite(writer.fileno(), b"u" * 5000, BLOCK + page * PAGE + 100)
        os.fsync(writer.fileno())
        for reader in readers:
            equal(os.pread(reader.fileno(), MiB, 0), (cluster.export / "f").read_bytes())
    stats = cluster.totals()
    equal([stats["bytes_updated"], stats["bytes_server"] + stats["bytes_peer"]], [30000, 3 * MiB])


@tags("extended", "soak_debug")
def test_an_unshared_mount_takes_no_update_that_another_mount_pulls(cluster):
    writer, reader = start(cluster, "always")
    unshared = reader.mount_coopfs(str(reader.nfs))
    reader.coopctl("policy", "set", unshared, "urgent", "unshared")
    for name, tops in ("f", [reader.coop, unshared]), ("g", [unshared, reader.coop]):
        cluster.make_file(name, bytes(MiB))
        with open(f"{tops[0]}/{name}", "rb", buffering=0) as one, \
                open(f"{tops[1]}/{name}", "rb", buffering=0) as other, \
                opened(writer, name=name) as (file,), counted(cluster, [reader]) as stats:
            equal([one.read(), other.read()], [bytes(MiB)] * 2)
            write_page(file, 0, b"1")
            equal([read_page(one, 0), read_page(other, 0)], [b"1"] * 2)
        equal(stats["bytes_updated"], 1)
