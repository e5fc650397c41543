# SPDX-License-Identifier: GPL-2.0
"""An x86-64 node with 4K pages and an arm64 node with 64K pages cooperate in both directions."""
import hashlib
import mmap
import os
import random

from lib.checks import assert_coherent, assert_healthy, counted
from lib.guests import need_guests
from lib.harness import Skip, equal
from lib.hosts import settle
from lib.system import BLOCK, PAGE, KiB, MiB, seeded
from lib.tags import tags

TAGS = tags("extended", "arm64", "needs_guests")
VM_OPTIONS = "--guests 2 --cpus 1 --other-kernel arm64-64k --other-memory 1024"

SMALL, LARGE = 4 * KiB, 64 * KiB
MAPPINGS = {}


def on(node, function, *args):
    """Call a function in the node's own guest."""
    return node.call(function.__module__, function.__name__, *args)


def page_size():
    return PAGE


def hold(path):
    fd = os.open(path, os.O_RDWR)
    os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
    return fd


def map_file(fd):
    MAPPINGS[fd] = mmap.mmap(fd, 0, prot=mmap.PROT_READ)
    return MAPPINGS[fd][0]


def unmap_file(fd):
    MAPPINGS.pop(fd).close()


def digest(fd, size, pos):
    return hashlib.sha256(os.pread(fd, size, pos)).hexdigest()


def write(fd, seed, size, pos):
    os.pwrite(fd, random.Random(seed).randbytes(size), pos)


class File:
    """A file that a node holds open, and the bytes that the node must find in it."""

    def __init__(self, cluster, node, name, model):
        self.node, self.model = node, model
        self.fd = on(node, hold, node.coop / name)
        cluster.undo.callback(on, node, os.close, self.fd)

    def check(self, size=4 * MiB, pos=0):
        assert on(self.node, digest, self.fd, size, pos) == \
            hashlib.sha256(self.model[pos:pos + size]).hexdigest(), \
            f"{self.node.name} read wrong bytes among the {size} at {pos}"

    def write(self, size, pos):
        seed = f"{self.node.name} {size} {pos}"
        on(self.node, write, self.fd, seed, size, pos)
        self.model.extend(bytes(max(0, pos - len(self.model))))
        self.model[pos:pos + size] = random.Random(seed).randbytes(size)

    def commit(self):
        on(self.node, os.fsync, self.fd)

    def truncate(self, size):
        on(self.node, os.ftruncate, self.fd, size)
        self.model[:] = self.model[:size].ljust(size, b"\0")


def start(cluster, vers):
    need_guests(1)
    nodes = [*cluster.hosts(1), cluster.guests()[0]]
    if [on(node, page_size) for node in nodes] != [SMALL, LARGE]:
        raise Skip("needs 4K pages in guest 0 and 64K pages in guest 1")
    return cluster.start(nodes, vers, config="timeout = 20s\nlease = 10s")


def new_files(cluster, nodes, name, sizes):
    """Returns a list for each size, with that file as each of the nodes holds it."""
    models = {f"{name}.{size}": bytearray(os.urandom(size)) for size in sizes}
    for name, model in models.items():
        (cluster.export / name).write_bytes(model)
    settle(*cluster.export.iterdir())
    return [[File(cluster, node, name, model) for node in nodes] for name, model in models.items()]


def new_file(cluster, nodes, name, size):
    return new_files(cluster, nodes, name, [size])[0]


def test_sizes_around_both_pages_and_blocks(cluster, vers):
    nodes = start(cluster, vers)
    sizes = 1, SMALL - 1, SMALL + 1, LARGE - 1, LARGE, LARGE + 1, LARGE + SMALL, BLOCK - 1, \
        BLOCK + 1, 3 * BLOCK + LARGE + SMALL + 4
    for first, second in nodes, nodes[::-1]:
        files = new_files(cluster, [first, second], first.name, sizes)
        for i, expected in enumerate([[sum(sizes), 0], [0, sum(sizes)]]):
            with counted(cluster) as stats:
                for pair in files:
                    pair[i].check()
            equal([stats["bytes_server"], stats["bytes_peer"]], expected)
    assert_healthy(cluster.totals())


def test_a_large_page_serves_small_ones_but_a_small_page_is_not_enough(cluster, vers):
    small, large = new_file(cluster, start(cluster, vers), "f", MiB + 5)
    with counted(cluster) as stats:
        large.check(1, LARGE + 1)
        small.check(2, LARGE + 3 * SMALL - 1)
    equal([stats["bytes_server"], stats["bytes_peer"]], [LARGE, 2 * SMALL])
    with counted(cluster) as stats:
        small.check(1, BLOCK + LARGE + SMALL)
        large.check(LARGE, BLOCK + LARGE)
    equal([stats["bytes_server"], stats["bytes_peer"]], [SMALL + LARGE, 0])
    assert_healthy(cluster.totals())


def test_small_commits_update_the_other_nodes_pages(cluster, vers):
    # The last block has three small pages, because one write would end the copy of a single one.
    end = MiB + 2 * SMALL
    files = new_file(cluster, start(cluster, vers), "f", end + 5)
    # A node renews the lease of a mapped file, so no lease ends between a read and the next commit.
    for file in files:
        file.check()
        equal(on(file.node, map_file, file.fd), file.model[0])
        cluster.undo.callback(on, file.node, unmap_file, file.fd)
    for writer, reader in files, files[::-1]:
        for size, pos in (1, 0), (2, SMALL - 1), (2, LARGE - 1), (SMALL + 7, BLOCK - 100), (3, end):
            writer.check()
            reader.check()
            with counted(cluster, [reader.node]) as stats:
                writer.write(size, pos)
                writer.commit()
                reader.check()
            equal([stats["bytes_updated"], stats["bytes_server"] + stats["bytes_peer"]], [size, 0])
    assert_coherent(cluster.totals())


def test_both_nodes_write_to_one_large_page(cluster, vers):
    """Neither node may write back the bytes around its own, even those in the same small page."""
    files = new_file(cluster, start(cluster, vers), "f", BLOCK)
    for pos, (first, second) in (LARGE + 100, files), (LARGE + 2 * SMALL - 5, files[::-1]):
        for file in files:
            file.check()
        first.write(10, pos)
        second.write(10, pos + 10)
        first.write(10, pos + 20)
        second.commit()
        first.check()
        first.commit()
        second.check()
        equal((cluster.export / f"f.{BLOCK}").read_bytes(), first.model)
    stats = cluster.totals()
    assert_coherent(stats)
    assert stats["notices_received"] >= 4, stats


def test_random_commits_and_truncations(cluster, vers):
    nodes = start(cluster, vers)
    files = new_file(cluster, nodes, "f", 2 * BLOCK + 5)
    rng = seeded()

    def near_an_edge():
        unit = rng.choice([SMALL, LARGE, BLOCK])
        return max(0, rng.randrange(0, MiB, unit) + rng.randint(-2, 2))

    for _ in range(100):
        writer, reader = rng.sample(files, 2)
        if rng.random() < 0.2:
            writer.truncate(near_an_edge())
        else:
            writer.write(rng.choice([1, 5, SMALL + 1, LARGE + 1, BLOCK + 1]), near_an_edge())
            writer.commit()
        reader.check(rng.choice([3, LARGE, 4 * MiB]), near_an_edge())
        rng.choice(files).check()
    equal((cluster.export / f"f.{2 * BLOCK + 5}").read_bytes(), files[0].model)
    for stats in (node.stats() for node in nodes):
        assert_coherent(stats)
        assert stats["notices_received"] and stats["bytes_peer"] and stats["relabels"], stats


def drain(cluster, leaver, stayer):
    size = 2 * BLOCK + LARGE + SMALL + 1
    cluster.make_pattern("f", size)
    leaver.read_pattern(leaver.coop / "f", 1)
    equal(leaver.coopctl("drain"),
          {"blocks_handed_over": 3, "blocks_spare": 0, "blocks_dropped": 0})
    stayer.read_pattern(stayer.coop / "f", 1)
    equal([stayer.stats()[name] for name in ("bytes_rescued", "bytes_server")], [size, 0])


def test_a_drain_moves_small_pages_into_large_ones(cluster):
    drain(cluster, *start(cluster, "4.2"))


def test_a_drain_moves_large_pages_into_small_ones(cluster):
    drain(cluster, *start(cluster, "4.2")[::-1])
