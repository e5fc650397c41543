# SPDX-License-Identifier: GPL-2.0
"""Bits that flip on the wire or in a node's memory reach no program and no further node."""
import ctypes
import mmap
import os
import random
import struct

from lib import netlink, secure, storms, wire
from lib.checks import assert_healthy, await_peers, counted, evict, opened
from lib.cluster import KEY
from lib.fake import captured_read
from lib.harness import DEBUG_KERNEL, Skip, amount, equal, note
from lib.middle import flipped, start_with_middle
from lib.reports import Monitor, assert_diagnosis
from lib.system import BLOCK, PAGE, MiB, seeded, wait_for
from lib.tags import tags

TAGS = tags("soak_debug")

# The middle can stall under emulation, and must not pass for a slow link.
PATIENT = "timeout = 20s\n"
MARK = b"flip me "
# The second of three blocks has a page of marks.
DATA = bytes(BLOCK + 40960) + MARK * 512 + random.Random(1).randbytes(2 * BLOCK - 45056 - 100)
MARKED = DATA.index(MARK)


def flip_one_mark(middle):
    def change(stream, data):
        if MARK not in data:
            return data
        middle.change = None
        return flipped(data, data.index(MARK))

    middle.change = change


def flip_in_memory(path, offset):
    """Change a bit of a cached page behind the kernel's back."""
    if not DEBUG_KERNEL:
        raise Skip("needs the debug kernel, whose /dev/mem reaches all of the memory")
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE) as mapped, \
            open("/proc/self/pagemap", "rb", 0) as pagemap, open("/dev/mem", "r+b", 0) as memory:
        old = mapped[offset]
        address = ctypes.addressof(ctypes.c_char.from_buffer(mapped)) + offset
        entry, = struct.unpack("Q", os.pread(pagemap.fileno(), 8, address // PAGE * 8))
        os.pwrite(memory.fileno(), bytes([old ^ 1]), entry % 2**55 * PAGE + offset % PAGE)
        equal(mapped[offset], old ^ 1)


def await_discard(node):
    wait_for("the copy to be dropped", lambda: node.stats()["copies_discarded"])


@tags("damages", "quick")
def test_a_flip_on_the_wire(cluster):
    middle, (a, b) = start_with_middle(cluster, 2, PATIENT)
    cluster.make_file("f", DATA)
    equal((a.coop / "f").read_bytes(), DATA)
    monitor = Monitor(cluster, b)
    flip_one_mark(middle)
    equal((b.coop / "f").read_bytes(), DATA)
    await_discard(a)
    monitor.expect(event="checksum", name=a.name)
    stats = b.stats()
    equal([stats["checksum_errors"], stats["fallback_checksum"], a.stats()["copies_discarded"]],
          [1, 1, 1])
    assert 0 < stats["bytes_server"] <= BLOCK and stats["bytes_peer"] >= len(DATA) - BLOCK, stats
    equal(b.peers()[middle.host.address]["failures"], 0)
    assert_diagnosis(a, ("checksum", [a.name], f"damaged at {b.name}", "memory"))

    # The sender has dropped the block, and so takes it from the reader.
    with counted(cluster, [a]) as stats:
        equal((a.coop / "f").read_bytes(), DATA)
    equal([stats["bytes_peer"], stats["bytes_server"]], [BLOCK, 0])


@tags("stock")
def test_without_checksums_the_flip_gets_through(cluster):
    middle, (a, b) = start_with_middle(cluster, 2, PATIENT + "checksums = off")
    cluster.make_file("f", DATA)
    equal((a.coop / "f").read_bytes(), DATA)
    flip_one_mark(middle)
    equal(sum(x != y for x, y in zip((b.coop / "f").read_bytes(), DATA, strict=True)), 1)


@tags("damages", "needs_debug")
def test_a_flip_in_the_memory_of_a_relay(cluster):
    """The relay has never sent the block, so only the checksums that it received can tell."""
    origin, relay, reader = cluster.start(3)
    cluster.make_file("f", DATA)
    for node in origin, relay:
        equal((node.coop / "f").read_bytes(), DATA)
    evict(origin.coop / "f")
    flip_in_memory(relay.coop / "f", MARKED)
    equal((reader.coop / "f").read_bytes(), DATA)
    stats = reader.stats()
    assert stats["checksum_errors"] and stats["bytes_peer"] >= len(DATA) - BLOCK, stats
    await_discard(relay)
    equal((relay.coop / "f").read_bytes(), DATA)


@tags("damages", "needs_debug")
def test_another_copy_is_used_instead(cluster):
    """A reader is sent to either holder, so damage a different block in each."""
    one, other, reader = cluster.start(3)
    cluster.make_file("f", DATA)
    for node in one, other:
        equal((node.coop / "f").read_bytes(), DATA)
    flip_in_memory(one.coop / "f", MARKED)
    flip_in_memory(other.coop / "f", len(DATA) - 1)
    for _ in range(20):
        equal((reader.coop / "f").read_bytes(), DATA)
        if reader.stats()["checksum_errors"]:
            break
        evict(reader.coop / "f")
    assert reader.stats()["checksum_errors"]
    equal(reader.stats()["bytes_server"], 0)


@tags("damages", "needs_debug")
def test_a_flip_in_a_small_file_that_comes_with_its_open(cluster):
    a, b, c = cluster.start(3, config=storms.SHARED, options=storms.QUASI)
    cluster.make_file("f", MARK * 10)
    for node in a, b:
        equal((node.coop / "f").read_bytes(), MARK * 10)
    equal(b.stats()["bytes_peer"], 80)
    for node in a, b:
        flip_in_memory(node.coop / "f", 79)
    equal((c.coop / "f").read_bytes(), MARK * 10)
    assert c.stats()["checksum_errors"]


@tags("damages", "needs_debug")
def test_a_damaged_block_is_not_rescued(cluster):
    origin, relay = cluster.start(2)
    cluster.make_file("f", DATA)
    for node in origin, relay:
        equal((node.coop / "f").read_bytes(), DATA)
    evict(origin.coop / "f")
    flip_in_memory(relay.coop / "f", MARKED)
    relay.coopctl("drain")
    stats = origin.stats()
    equal([stats["checksum_errors"], stats["bytes_rescued"]], [1, len(DATA) - BLOCK])
    equal((origin.coop / "f").read_bytes(), DATA)


@tags("damages", "stock")
def test_flips_anywhere_in_the_stream(cluster):
    """Most flips are in the headers, bodies and checksums, since those are sent in small pieces."""
    middle, (a, b) = start_with_middle(cluster, 2, "timeout = 1s\nlease = 500ms")
    rng, flips = seeded(), []
    cluster.make_pattern("f", MiB)

    def change(stream, data):
        # Leave the handshake and the two lengths alone, or the peer would be shunned for a minute.
        at = rng.choice([0, 8, 10, 14] + [rng.randrange(16, 300)] * 6)
        if len(stream.seen) < 200 or at >= len(data) or rng.random() > 0.1:
            return data
        flips.append(at)
        return flipped(data, at, rng.randrange(8))

    middle.change = change
    for _ in range(amount(30, soak=300)):
        a.read_pattern(a.coop / "f", 1)
        b.read_pattern(b.coop / "f", 1)
        evict(b.coop / "f")
        if netlink.peers(b.ns)[middle.host.address].down:
            # Forgetting the peer ends any wait before it is tried again.
            b.apply(f"[cluster]\nnodes = {b.address}\nkey-file = key\n", KEY)
            middle.configure("timeout = 1s\nlease = 500ms")
    totals = cluster.totals()
    note(f"{len(flips)} flips, {totals['checksum_errors']} failed checks")
    assert totals["checksum_errors"] and totals["bytes_peer"], totals


def test_pages_that_change_get_new_checksums(cluster):
    writer, relay, reader = cluster.start(3)
    cluster.make_file("f", DATA)

    def pass_on():
        expected = (cluster.export / "f").read_bytes()
        equal((writer.coop / "f").read_bytes(), expected)
        equal((relay.coop / "f").read_bytes(), expected)
        evict(reader.coop / "f")
        equal((reader.coop / "f").read_bytes(), expected)

    def store(fd):
        with mmap.mmap(fd, 0) as mapped:
            mapped[BLOCK - 2:BLOCK + 2] = b"four"

    pass_on()
    with opened(writer) as (file,), opened(relay, mode="rb"):
        for change in (lambda fd: os.pwrite(fd, b"x", MARKED), store,
                       lambda fd: os.pwrite(fd, b"y" * 65536, 65536),
                       lambda fd: os.ftruncate(fd, len(DATA) - 50),
                       lambda fd: os.pwrite(fd, b"z", len(DATA) - 10),
                       lambda fd: os.pwrite(fd, b"z", len(DATA) + 10000)):
            change(file.fileno())
            os.fsync(file.fileno())
            with counted(cluster) as stats:
                pass_on()
            assert_healthy(stats)
    assert cluster.totals()["bytes_peer"] > 4 * len(DATA)


@tags("stock")
def test_they_are_crc32c(cluster):
    node, fake, read = captured_read(cluster)
    conn, ours, theirs = secure.greet(fake.host, node, secure.WANTS_CHECKSUMS)
    file, version, *_ = wire.READ_BODY.unpack_from(read)
    with conn:
        conn.send(wire.PROOF, wire.proof(KEY, ours, theirs, 1))
        conn.receive()
        for pos, length in (0, BLOCK), (8192, 4096), (100, 5000), (4096, 1):
            conn.sock.sendall(secure.request(
                wire.READ, wire.READ_BODY.pack(file, version, pos, length, 0, 0), checksums=True))
            equal(secure.checked_reply(conn.stream).data,
                  (cluster.export / "f").read_bytes()[pos:pos + length])


@tags("stock")
def test_a_node_without_them_still_shares(cluster):
    a, b, c = nodes = cluster.start(3)
    cluster.configure("checksums = off", [b])
    cluster.make_pattern("f", MiB)
    await_peers(nodes)
    for node in nodes:
        node.read_pattern(node.coop / "f", 1)
        if node is b:
            evict(a.coop / "f")
    equal([node.stats()["bytes_peer"] for node in nodes], [0, MiB, MiB])
    equal([node.coopctl("status")["checksums"] for node in nodes], [True, False, True])
