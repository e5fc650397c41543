# SPDX-License-Identifier: GPL-2.0
"""What is fetched beyond what was read, and by whom first."""
import mmap
import os
import threading
from concurrent.futures import ThreadPoolExecutor

from lib.checks import (Child, assert_healthy, cached_pages, counted, evict, opened, read_together,
                        sent_once)
from lib.harness import equal, note
from lib.hosts import settle
from lib.system import BLOCK, PAGE, MiB, wait_for
from lib.tags import tags

TAGS = tags("stock")

BLOCKS = 32


@tags("quick", "soak_debug")
def test_reads_of_any_size_become_a_stream(cluster):
    node, = cluster.start(1)
    cluster.make_pattern("f", 8 * MiB)
    ahead = {}
    for kib in 4, 8, 12, 16, 32, 64, 100, 128, 256:
        with opened(node, mode="rb") as (file,):
            while file.tell() < MiB:
                file.read(kib * 1024)
            ahead[kib] = cached_pages(file) * PAGE / MiB - 1
            os.pread(file.fileno(), 8 * MiB, 0)
        evict(node.coop / "f")
    assert min(ahead.values()) >= 1, ahead


def test_random_readers_do_not_starve_a_sequential_one(cluster):
    """Four reads of a block each are enough to keep the server's window full."""
    node, = cluster.start(1)
    cluster.make_pattern("random", 32 * MiB)
    cluster.make_pattern("f", 2 * MiB)
    cluster.limit([cluster.server], "12mbit")
    blocks, stop = list(range(32 * MiB // BLOCK)), threading.Event()

    def read_at_random(file):
        while not stop.is_set() and len(blocks) > 4:
            os.pread(file.fileno(), BLOCK, blocks.pop() * BLOCK)

    with opened(node, name="random", mode="rb") as (file,), ThreadPoolExecutor(4) as pool:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        # This fast fetch makes the later ones count as slow, so that the window stays small.
        os.pread(file.fileno(), 1, 0)
        readers = [pool.submit(read_at_random, file) for _ in range(4)]
        try:
            read_together([node.coop / "f"])
        finally:
            stop.set()
    note(f"{len(blocks)} blocks were left")
    equal([reader.result() for reader in readers], [None] * 4)
    assert len(blocks) > 32


def test_followers_pass_a_slow_leader(cluster):
    """The others start too late to catch up with the leader.

    They take the blocks that it has or has queued from the server again. Its read-ahead can have
    queued 16 MiB.
    """
    size = 48 * MiB
    slow, *others = cluster.start(3)
    cluster.make_pattern("f", size)
    cluster.limit([slow], "4mbit")
    with counted(cluster) as stats:
        leader = Child(lambda: read_together([slow.coop / "f"]))
        wait_for("it to take the lead", lambda: slow.stats()["bytes_server"] >= 6 * BLOCK)
        read_together([node.coop / "f" for node in others])
        cluster.limit([slow], "1gbit")
        leader.result()
    note(f"the slow node sent {slow.stats()['bytes_served'] / size:.2f} of the file")
    assert 0 < slow.stats()["bytes_served"] < size / 2
    assert_healthy({**stats, "fallback_slow": 0})
    again = (stats["fallback_slow"] + stats["fetch_sampled"]) * BLOCK
    assert again < size / 2 and size <= stats["sent"] <= 1.15 * (size + again), stats
    assert stats["bytes_peer"] >= 1.85 * size - again, stats


@tags("soak_debug")
def test_shuffled_half_blocks_are_sent_once(cluster):
    nodes = cluster.start(4)
    cluster.make_pattern("f", 8 * MiB)
    with sent_once(cluster, 8 * MiB, 4):
        read_together([node.coop / "f" for node in nodes], 1, "-s", 1)


def blocks_after_each_jump(cluster, config="", advice=os.POSIX_FADV_NORMAL):
    """Read half of every other block, backwards, so that the kernel sees no stream."""
    node, = cluster.start(1, config=config)
    cluster.make_pattern("f", BLOCKS * BLOCK)
    data, counts = (cluster.export / "f").read_bytes(), []
    with opened(node, mode="rb") as (file,):
        os.posix_fadvise(file.fileno(), 0, 0, advice)
        for pos in range((BLOCKS - 1) * BLOCK, 13 * BLOCK, -2 * BLOCK):
            equal(os.pread(file.fileno(), BLOCK // 2, pos), data[pos:pos + BLOCK // 2])
            counts.append(node.coopctl("status")["bytes_cached"] / BLOCK)
    assert_healthy(node.stats())
    return counts


@tags("soak_debug")
def test_the_rest_is_fetched_once_a_quarter_has_been_read(cluster):
    equal(blocks_after_each_jump(cluster), [1, 2, 3, 4, 5, 6, 7, 16, 24])


@tags("stock")
def test_and_again_after_the_file_has_left_the_cache(cluster):
    node, = cluster.start(1)
    cluster.make_pattern("f", 4 * MiB)
    for _ in range(2):
        with opened(node, mode="rb") as (file,):
            for block in range(15, 3, -2):
                os.pread(file.fileno(), BLOCK // 2, block * BLOCK)
            equal(node.coopctl("status")["bytes_cached"], 12 * BLOCK)
            file.read()
        evict(node.coop / "f")
        equal(cached_pages(node.coop / "f"), 0)


@tags("soak_debug")
def test_but_not_against_advice(cluster):
    equal(blocks_after_each_jump(cluster, advice=os.POSIX_FADV_RANDOM), list(range(1, 10)))


@tags("soak_debug")
def test_nor_if_the_file_would_crowd_the_cache(cluster):
    equal(blocks_after_each_jump(cluster, "[cache]\nmemory = 12M"), list(range(1, 10)))


def blocks_after_jumps_in_company(cluster, blocks, jumps, read):
    """One node reads a block of a file from another, which then jumps about in the file."""
    node, peer = cluster.start(2, config="timeout = 20s")
    with open(cluster.export / "f", "wb") as file:
        file.truncate(blocks * BLOCK)
    settle(cluster.export / "f")
    with opened(node, peer, mode="rb") as (file, other):
        for reader in file, other:
            os.pread(reader.fileno(), BLOCK, (blocks - 1) * BLOCK)
        for jump in range(jumps):
            read(file.fileno(), (blocks - 3 - 2 * jump) * BLOCK)
        return node.coopctl("status")["bytes_cached"] / BLOCK


def read_half_a_block(fd, pos):
    os.pread(fd, BLOCK // 2, pos)


def touch(advice=mmap.MADV_NORMAL, prot=mmap.PROT_READ):
    def read(fd, pos):
        with mmap.mmap(fd, 0, prot=prot) as mapped:
            mapped.madvise(advice)
            equal(mapped[pos], 0)

    return read


@tags("stock")
def test_in_company_the_rest_is_fetched_much_sooner(cluster):
    equal(blocks_after_jumps_in_company(cluster, 192, 2, read_half_a_block), 3 + 64)


@tags("stock")
def test_faults_fetch_the_rest_too(cluster):
    assert blocks_after_jumps_in_company(cluster, 192, 5, touch()) > 64


@tags("stock")
def test_but_not_those_of_a_program(cluster):
    read = touch(prot=mmap.PROT_READ | mmap.PROT_EXEC)
    assert blocks_after_jumps_in_company(cluster, 192, 8, read) <= 9


@tags("stock")
def test_nor_those_that_are_advised_to_be_random(cluster):
    def read(fd, pos):
        os.posix_fadvise(fd, pos + BLOCK, BLOCK, os.POSIX_FADV_WILLNEED)
        touch(mmap.MADV_RANDOM)(fd, pos)

    equal(blocks_after_jumps_in_company(cluster, 192, 4, read), 5 + 4 * PAGE / BLOCK)


@tags("stock")
def test_a_sparse_reader_of_a_large_file_gets_only_its_blocks(cluster):
    equal(blocks_after_jumps_in_company(cluster, 1024, 12, read_half_a_block), 13)


@tags("stock")
def test_advice_that_pages_will_be_needed_fetches_them(cluster):
    node, = cluster.start(1)
    cluster.make_pattern("f", 16 * MiB)
    with opened(node, mode="rb") as (file,), \
            mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
        mapped.madvise(mmap.MADV_WILLNEED, 4 * MiB, MiB)
        os.posix_fadvise(file.fileno(), 8 * MiB, MiB, os.POSIX_FADV_WILLNEED)
        wait_for("the fetches", lambda: node.stats()["bytes_server"] >= 2 * MiB)
        equal(cached_pages(file) * PAGE, 2 * MiB)


@tags("soak_debug")
def test_pages_that_join_a_fetch_in_the_servers_queue_can_be_found(cluster):
    a, b = cluster.start(2, config="lease = 20s")
    data = os.urandom(BLOCKS * BLOCK)
    cluster.make_file("f", data)
    late = 7 * BLOCK + PAGE
    with opened(a, b, mode="rb") as files:
        first, second = (file.fileno() for file in files)
        for fd in first, second:
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
        # The first blocks fill the server's window, so the fetch of the last one has to wait.
        with cluster.unplugged(cluster.server):
            os.posix_fadvise(first, 0, late, os.POSIX_FADV_WILLNEED)
            wait_for("the searches", lambda: cluster.totals()["signpost_asked"] >= 8)
            os.posix_fadvise(first, late, PAGE, os.POSIX_FADV_WILLNEED)
            equal(a.stats()["fetch_merged"], 1)
        equal(os.pread(first, late + PAGE, 0), data[:late + PAGE])
        equal(os.pread(second, PAGE, late), data[late:late + PAGE])
    equal([b.stats()[name] for name in ("bytes_peer", "bytes_server")], [PAGE, 0])


@tags("stock")
def test_interleaved_slices_are_sent_once(cluster):
    """Only the rank that starts at offset 0 looks sequential to the kernel. Here it comes last."""
    nodes = cluster.start(4)
    for name, flags in ("read", []), ("mapped", ["-m"]):
        cluster.make_pattern(name, 4 * MiB)
        with counted(cluster) as stats:
            read_together([node.coop / name for node in nodes[1:]], 1, *flags, "-i", 4, "-r", 1)
            read_together([nodes[0].coop / name], 1, *flags, "-i", 4)
        assert stats["sent"] - stats["fetch_sampled"] * BLOCK < 1.3 * 4 * MiB, stats
        assert stats["bytes_peer"], stats


@tags("soak_debug")
def test_a_cgroup_bounds_what_is_read_ahead(cluster):
    node, = cluster.start(1)
    cluster.make_pattern("f", 32 * MiB)
    group = cluster.memory_cgroup("16M")
    node.ns.run("sh", "-c", f"echo 0 >{group}/cgroup.procs; "
                f"exec dd if={node.coop}/f of=/dev/null bs=64k count=64")
    with opened(node, mode="rb") as (file,):
        cached = cached_pages(file) * PAGE
    # What was read, and two windows of a sixteenth, each up to a block's edge.
    assert 4 * MiB < cached <= 6 * MiB + 2 * BLOCK, cached / MiB


@tags("soak_debug")
def test_the_streams_of_a_cgroup_share_its_budget(cluster):
    node, = cluster.start(1)
    count, size = 12, 6 * MiB
    for i in range(count):
        with open(cluster.export / str(i), "wb") as file:
            file.truncate(size)
    settle(*cluster.export.iterdir())
    group = cluster.memory_cgroup("32M")

    def read_in_turns():
        (group / "cgroup.procs").write_text("0")
        files = [os.open(node.coop / str(i), os.O_RDONLY) for i in range(count)]
        while files:
            files = [file for file in files if os.read(file, 64 * 1024)]

    Child(read_in_turns).result()
    copies = node.stats()["bytes_server"] / (count * size)
    assert 1 <= copies <= 1.1, copies
