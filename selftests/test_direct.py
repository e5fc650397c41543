# SPDX-License-Identifier: GPL-2.0
"""Direct reads are shared and yet as fresh as on NFS, and direct I/O is asynchronous."""
import contextlib
import ctypes
import errno
import fcntl
import multiprocessing
import os
import struct
from pathlib import Path

from lib.checks import Child, acting_as, assert_coherent, counted, read_together, sent_once
from lib.harness import equal, fails_with
from lib.hosts import settle
from lib.system import BLOCK, FINIT_MODULE, HELPERS, MS_REMOUNT, PAGE, MiB, call, mount, run
from lib.tags import tags

TAGS = tags("coverage")
SIZE = 8 * MiB


@contextlib.contextmanager
def direct(path, flags=os.O_RDONLY):
    fd = os.open(path, flags | os.O_DIRECT)
    try:
        yield fd
    finally:
        os.close(fd)


class Queue:
    """Linux's asynchronous I/O on one descriptor."""
    SETUP, DESTROY, SUBMIT, GETEVENTS = {"x86_64": (206, 207, 209, 208),
                                         "aarch64": (0, 1, 2, 4)}[os.uname().machine]

    def __init__(self, fd):
        self.fd, self.context, self.buffers = fd, ctypes.c_ulong(), []
        call("syscall", self.SETUP, 64, ctypes.byref(self.context))

    def submit(self, pos, data, writes=False):
        buffer = ctypes.create_string_buffer(data, len(data))
        request = ctypes.create_string_buffer(struct.pack(
            "QIIHhIQQq16x", len(self.buffers), 0, 0, writes, 0, self.fd, ctypes.addressof(buffer),
            len(data), pos))
        self.buffers.append(buffer)
        call("syscall", self.SUBMIT, self.context, ctypes.c_long(1),
             ctypes.byref(ctypes.c_void_p(ctypes.addressof(request))))

    def results(self):
        """Wait for all requests. Returns their results, in the order of their submission."""
        count = ctypes.c_long(len(self.buffers))
        events = ctypes.create_string_buffer(32 * count.value)
        call("syscall", self.GETEVENTS, self.context, count, count, events, None)
        call("syscall", self.DESTROY, self.context)
        return [result for _, result in sorted(struct.iter_unpack("Q8xq8x", events.raw))]


@tags("quick", nfs4="stock debug")
def test_direct_readers_share(cluster, vers):
    nodes = cluster.start(4, vers)
    for depth in 1, 16:
        cluster.make_pattern(str(depth), SIZE + 5)
        with sent_once(cluster, SIZE, 4):
            read_together([node.coop / str(depth) for node in nodes], 1, "-q", depth)
    equal(cluster.totals()["bytes_direct"], 0)


def test_a_direct_read_sees_a_write_that_bypassed_coopfs_at_once(cluster, vers):
    node, _ = cluster.start(2, vers, config="lease = 20s")
    data = bytearray(os.urandom(BLOCK))
    cluster.make_file("f", data)
    with direct(node.coop / "f") as fd, open(cluster.export / "f", "r+b", 0) as server:
        equal(os.pread(fd, MiB, 0), data)
        equal([node.stats()["bytes_server"], node.stats()["bytes_direct"]], [BLOCK, 0])
        for pos in 7, BLOCK - 1, 7, 7, BLOCK + 4:
            data[pos:pos + 5] = os.urandom(5)
            os.pwrite(server.fileno(), data[pos:pos + 5], pos)
            equal(os.pread(fd, MiB, 0), data)
        equal([os.pread(fd, 9, 3), os.pread(fd, 9, MiB)], [data[3:12], b""])


@tags("needs_nfs4")
def test_a_direct_read_takes_no_pages_that_were_kept_across_a_commit(cluster):
    """Such pages could be hiding a write that bypassed coopfs."""
    writer, reader = cluster.start(2)
    data = os.urandom(2 * MiB)
    (writer.coop / "f").write_bytes(data)
    equal((reader.coop / "f").read_bytes(), data)
    settle(cluster.export / "f")
    with counted(cluster, [reader]) as stats, direct(reader.coop / "f") as fd:
        for _ in range(2):
            equal(os.pread(fd, SIZE, 0), data)
    equal([stats["bytes_server"], stats["bytes_peer"], stats["bytes_direct"]], [len(data), 0, 0])


@tags("stock")
def test_a_direct_read_obeys_a_chmod_on_the_server(cluster):
    node, _ = cluster.start(2, "3", config="lease = 20s")
    cluster.make_file("f", b"x" * PAGE)
    with acting_as(1000), direct(node.coop / "f") as fd:
        equal(os.pread(fd, PAGE, 0), b"x" * PAGE)
        os.seteuid(0)
        (cluster.export / "f").chmod(0o600)
        with fails_with(errno.EACCES):
            os.pread(fd, PAGE, 0)


@tags("stock")
def test_which_direct_reads_go_to_the_server(cluster):
    node, _ = cluster.start(2, options="direct=server")
    cluster.make_file("f", b"x" * PAGE)

    def goes_to_the_server(flags=os.O_RDONLY):
        with counted(cluster) as stats, direct(node.coop / "f", flags) as fd:
            equal(os.pread(fd, PAGE, 0), b"x" * PAGE)
        return stats["bytes_direct"] == PAGE

    assert goes_to_the_server()
    assert ",direct=server" in Path("/proc/self/mounts").read_text()
    mount("", str(node.coop), "coopfs", "direct=shared", MS_REMOUNT)
    assert not goes_to_the_server() and goes_to_the_server(os.O_RDWR)
    node.coopctl("policy", "set", node.coop, "unshared")
    assert goes_to_the_server()


@tags("stock")
def test_the_kernels_own_direct_read_goes_through_the_cache(cluster):
    """The server's reply could arrive in a buffer that a killed reader has already freed."""
    node, = cluster.start(1)
    cluster.make_file("f", bytes(BLOCK))
    fd = os.open(node.coop / "f", os.O_RDONLY | os.O_DIRECT)
    with open(fd, "rb"), fails_with(errno.ENOEXEC):
        call("syscall", FINIT_MODULE, fd, "", 0)
    equal([node.stats()[name] for name in ("bytes_direct", "bytes_server")], [0, BLOCK])


@tags("stock")
def test_direct_reads_leave_the_pages_of_other_files_in_memory(cluster):
    """The other file has been read only once, so its pages are the oldest that are inactive."""
    node, _ = cluster.start(2)
    cluster.make_pattern("kept", SIZE)
    cluster.make_pattern("model", 12 * SIZE)
    group = cluster.memory_cgroup("48M")

    def load():
        (group / "cgroup.procs").write_text("0")
        read_together([node.coop / "kept"])
        read_together([node.coop / "model"], 1, "-q", 4)

    Child(load).result()
    events = dict(line.split() for line in (group / "memory.events").read_text().splitlines())
    assert int(events["max"]), "the model was not charged to the reader"
    with counted(cluster) as stats:
        read_together([node.coop / "kept"])
    assert stats["bytes_server"] < SIZE / 4, stats


def test_requests_are_submitted_while_the_server_is_away(cluster, vers):
    node, _ = cluster.start(2, vers)
    old, new = os.urandom(16 * PAGE), os.urandom(16 * PAGE)
    cluster.make_file("f", old)
    cluster.make_file("g", b"")
    ours, theirs = multiprocessing.Pipe()

    # A process that inherited the descriptors would wait for the server when it closes them.
    def unplug_when_told():
        theirs.recv()
        with cluster.unplugged(cluster.source):
            theirs.send("unplugged")
            assert theirs.poll(30), "a submission waited for the server"

    switch = Child(unplug_when_told)
    with direct(node.coop / "f") as source, direct(node.coop / "g", os.O_WRONLY) as target:
        reads, writes = Queue(source), Queue(target)
        with counted(cluster) as stats:
            ours.send("unplug")
            ours.recv()
            for pos in range(0, len(old), PAGE):
                reads.submit(pos, bytes(PAGE))
                writes.submit(pos, new[pos:pos + PAGE], writes=True)
            ours.send("plug")
            switch.result()
            equal([reads.results(), writes.results()], [[PAGE] * 16] * 2)
        equal(b"".join(buffer.raw for buffer in reads.buffers), old)
        equal([(cluster.export / "g").read_bytes(), os.fstat(target).st_size], [new, len(new)])
    assert stats["commits"] <= 2, stats


@tags(nfs4="stock debug")
def test_a_queued_write_is_committed_when_it_completes(cluster, vers):
    nodes = writer, _ = cluster.start(2, vers)
    data = bytearray(os.urandom(MiB))
    cluster.make_file("f", data)
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(open(node.coop / "f", "rb", 0)) for node in nodes]
        fd = stack.enter_context(direct(writer.coop / "f", os.O_WRONLY))
        for turn in range(6):
            equal([os.pread(file.fileno(), SIZE, 0) for file in files], [data] * 2)
            if turn == 4:
                fcntl.lockf(fd, fcntl.LOCK_EX)
            queue = Queue(fd)
            for pos in turn, 5 * PAGE + turn, BLOCK, len(data):
                data[pos:pos + 100] = os.urandom(100)
                queue.submit(pos, bytes(data[pos:pos + 100]), writes=True)
            equal(queue.results(), [100] * 4)
        equal([os.pread(file.fileno(), SIZE, 0) for file in files], [data] * 2)
    assert_coherent(cluster.totals())


def test_a_queued_write_comes_after_the_dirty_bytes_that_it_overlaps(cluster):
    node, = cluster.start(1)
    with open(node.coop / "f", "w+b", 0) as file, direct(node.coop / "f", os.O_WRONLY) as fd:
        file.write(b"a" * 4 * PAGE)
        queue = Queue(fd)
        for page in 1, 3:
            queue.submit(page * PAGE, b"b" * PAGE, writes=True)
        equal(queue.results(), [PAGE] * 2)
        expected = (b"a" * PAGE + b"b" * PAGE) * 2
        equal(os.pread(file.fileno(), MiB, 0), expected)
    equal((cluster.export / "f").read_bytes(), expected)


def test_a_truncate_and_an_unlock_wait_for_queued_writes(cluster):
    node, = cluster.start(1)
    cluster.make_file("f", b"")
    with direct(node.coop / "f", os.O_WRONLY) as fd, open(node.coop / "f", "r+b", 0) as file, \
            cluster.impaired([node], "delay 20ms"):
        fcntl.flock(fd, fcntl.LOCK_EX)
        for barrier, size in (lambda: fcntl.flock(fd, fcntl.LOCK_UN), 8 * PAGE + 1), \
                             (lambda: os.ftruncate(fd, 0), 0):
            # While some page is dirty, each queued write has a commit of its own.
            os.pwrite(file.fileno(), b"x", 8 * PAGE)
            queue = Queue(fd)
            for page in range(8):
                queue.submit(page * PAGE, b"x" * PAGE, writes=True)
            barrier()
            equal((cluster.export / "f").read_bytes(), b"x" * size)
            equal([queue.results(), (cluster.export / "f").stat().st_size], [[PAGE] * 8, size])


def test_a_queued_write_reports_the_servers_error(cluster):
    node, = cluster.start(1, "3")
    cluster.make_file("f", b"")
    with direct(node.coop / "f", os.O_WRONLY) as fd:
        (cluster.export / "f").unlink()
        queue = Queue(fd)
        queue.submit(0, b"x", writes=True)
        equal(queue.results(), [-errno.ESTALE])


@tags("stock")
def test_a_file_of_queued_writes_has_every_byte(cluster, vers):
    writer, reader = cluster.start(2, vers)
    with cluster.impaired([writer], "delay 50ms"):
        run(HELPERS / "pattern", "write", 1, "-q", 16, SIZE + 8, writer.coop / "f")
    read_together([cluster.export / "f", writer.coop / "f", reader.coop / "f"])
    equal((cluster.export / "f").stat().st_size, SIZE + 8)
    assert writer.stats()["commits"] < SIZE // BLOCK, writer.stats()
