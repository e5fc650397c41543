# SPDX-License-Identifier: GPL-2.0
"""The network, the clock or the server fails, under the history checker and the exerciser."""
import contextlib
import errno
import mmap
import os
import signal
import time
from pathlib import Path

from lib.checks import Child, as_user, commit, failures, opened
from lib.cluster import PORT
from lib.harness import DEBUG_KERNEL, Skip, equal, fails_with
from lib.ordeal import LEASE_MS, assert_recovers, ordeal
from lib.placement import place
from lib.system import MiB, move_clock, wait_for
from lib.tags import tags

TAGS = tags("soak_debug")


@tags("stock", "old", nfs3="extended")
def test_the_root_is_cut_off_from_its_peers(cluster, vers):
    root, *others = cluster.start(4, vers)
    with ordeal(cluster, root) as load, cluster.partitioned(root, others):
        load.outlast_leases()
    assert failures([root]) and failures(others)


@tags("extended")
def test_a_partition_one_way(cluster):
    root, *others = cluster.start(4)
    with ordeal(cluster, root) as load, cluster.partitioned(root, others[:1], one_way=True):
        load.outlast_leases()
    assert failures([root, others[0]])


@tags("extended")
def test_all_are_cut_off_from_each_other(cluster):
    nodes = cluster.start(4)
    with ordeal(cluster) as load, contextlib.ExitStack() as stack:
        for i, node in enumerate(nodes):
            stack.enter_context(cluster.partitioned(node, nodes[:i]))
        load.outlast_leases()
    assert all(failures([node]) for node in nodes)


@tags("extended")
def test_one_is_cut_off_from_the_server(cluster, vers):
    root, *_ = cluster.start(4, vers)
    with ordeal(cluster, root) as load, cluster.partitioned(root, [cluster.server]):
        load.outlast_leases(writers=[1, 2, 3])


@tags("extended")
def test_loss_and_delay(cluster):
    nodes = cluster.start(4)
    with ordeal(cluster) as load, cluster.impaired(nodes, "delay 30ms 20ms loss 5% duplicate 1%"):
        load.outlast_leases()


@tags("extended")
def test_one_is_very_slow(cluster):
    slow, *_ = cluster.start(4)
    with ordeal(cluster, slow) as load, cluster.impaired([slow], "delay 700ms rate 500kbit"):
        load.outlast_leases()


@tags("extended")
def test_resets(cluster):
    nodes = cluster.start(4)
    with ordeal(cluster) as load:
        before = cluster.totals()["connections_opened"]
        for node in nodes * 2:
            node.ns.run("ss", "--kill", "--tcp", "dport", f"= :{PORT}")
            load.advance(1)
        assert cluster.totals()["connections_opened"] > before


@tags("extended")
def test_the_clock_jumps(cluster, vers):
    """The server's clock jumps too, so that change times run backwards."""
    cluster.start(4, vers)
    with ordeal(cluster) as load:
        for seconds in -3600, 3600, -2, 2:
            move_clock(seconds)
            load.advance()


@tags("stock", "old", nfs4="extended")
def test_the_server_restarts(cluster, vers):
    cluster.start(4, vers)
    with ordeal(cluster) as load, cluster.server.stopped():
        load.outlast_leases(writers=[])


@tags("extended")
def test_the_server_is_gone_for_a_while(cluster, vers):
    nodes = cluster.start(4, vers)
    with ordeal(cluster), cluster.unplugged(cluster.server):
        time.sleep(1.5 * cluster.server.LEASE)
    equal(failures(nodes), 0)


@tags("extended", "needs_debug")
def test_over_quota(cluster, vers):
    if not DEBUG_KERNEL:
        raise Skip("needs the debug kernel, whose tmpfs has quotas")
    disk = cluster.undo.enter_context(cluster.server.mounted(
        "quota", "-t", "tmpfs", "-o", "usrquota,usrquota_block_hardlimit=2m", "tmpfs"))
    cluster.undo.callback(cluster.unload)
    a, b = cluster.start(2, vers, export="quota")
    as_user(1000, lambda: (a.coop / "f").write_bytes(b"k" * MiB))

    def append():
        with open(a.coop / "f", "ab") as file:
            file.write(b"r" * 3 * MiB)

    with opened(a, b, mode="rb") as files:
        equal([file.read() for file in files], [b"k" * MiB] * 2)
        with fails_with(errno.EDQUOT):
            as_user(1000, append)
        truth = (disk / "f").read_bytes()
        assert truth.startswith(b"k" * MiB) and len(truth) <= 2 * MiB
        equal([os.pread(file.fileno(), 4 * MiB, 0) for file in files], [truth] * 2)


@tags("stock")
def test_every_commit_waits_for_a_subscriber_that_has_missed_a_notice(cluster):
    root, other, reader = nodes = cluster.start(3, config="timeout = 2s\nlease = 10s")
    place(cluster, "f", root)
    cluster.make_file("f", b"0")
    with opened(*nodes) as (first, second, theirs):
        # The first commit after an apply waits for a lease, which must not be the reader's.
        commit(first, b"1", 0)
        equal(os.pread(theirs.fileno(), 1, 0), b"1")
        with cluster.partitioned(reader, [root]):
            waiting = Child(lambda: commit(first, b"2", 0))
            wait_for("the notice to fail", lambda: root.stats()["notices_failed"])
            commit(second, b"3", 0)
            seen = os.pread(theirs.fileno(), 1, 0)
            waiting.result()
    equal(seen, b"3")


@tags("extended")
def test_a_writer_dies_between_its_commit_and_its_multicast(cluster):
    nodes = cluster.start(4, "3", config="timeout = 10s")
    cluster.make_file("f", b"old")
    root = nodes[0].coopctl("tree", nodes[0].coop / "f")["root"]["host"]
    writer, reader, *_ = (node for node in nodes if node.address != root)
    others = [node for node in nodes if node is not writer]

    def write():
        with opened(writer) as (out,):
            out.write(b"new")

    with opened(reader) as (file,), contextlib.ExitStack() as dead, \
            mmap.mmap(file.fileno(), 0) as mapping:
        equal(mapping[:], b"old")
        with cluster.impaired([writer], "delay 1s"):
            commit = Child(write)
            wait_for("the bytes", lambda: (cluster.export / "f").read_bytes() == b"new")
            dead.enter_context(cluster.unplugged(writer))
        time.sleep(LEASE_MS / 1000)
        equal([mapping[:], reader.stats()["notices_received"]], [b"new", 0])
        # Its commit is still open at the root.
        with opened(*others) as files:
            for i, one in enumerate(files):
                os.pwrite(one.fileno(), b"%03d" % i, 0)
                os.fsync(one.fileno())
                equal(mapping[:], b"%03d" % i)
        dead.close()
        commit.result()
    assert_recovers(cluster)


def blocked(child):
    return Path(f"/proc/{child.pid}/stat").read_text().split()[2] == "D"


def kill_blocked(children):
    wait_for("them to block", lambda: all(map(blocked, children)))
    for child in children:
        os.kill(child.pid, signal.SIGKILL)
    wait_for("them to die", lambda: not any(map(blocked, children)))
    equal([child.status() for child in children], [-signal.SIGKILL] * len(children))


def test_a_truncate_behind_a_check_of_the_version_can_be_killed(cluster):
    node, = cluster.start(1, "3", config="lease = 100ms")
    cluster.make_file("f", b"kept")

    def after_the_cut(call):
        def wait_and_call():
            with opened(node) as (file,):
                os.kill(os.getpid(), signal.SIGSTOP)
                call(file.fileno())

        child = Child(wait_and_call)
        os.waitpid(child.pid, os.WUNTRACED)
        return child

    reader, cutter = map(after_the_cut, (lambda fd: os.read(fd, 4), lambda fd: os.ftruncate(fd, 0)))
    with cluster.unplugged(cluster.server):
        time.sleep(0.1)
        for child in reader, cutter:
            os.kill(child.pid, signal.SIGCONT)
            wait_for("it to block", lambda: blocked(child))
        kill_blocked([cutter])
    reader.result()
    equal((node.coop / "f").read_bytes(), b"kept")


@tags("debug")
def test_those_who_wait_for_the_server_can_be_killed(cluster, vers):
    node, = cluster.start(1, vers, config="lease = 20s")
    for name in "fg":
        cluster.make_file(name, bytes(MiB))

    with open(node.coop / "f", "rb") as file, \
            mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapping, \
            cluster.unplugged(cluster.server):
        kill_blocked([Child(wait) for wait in (
            lambda: os.pread(file.fileno(), 1, 0), lambda: mapping[MiB - 1],
            (node.coop / "g").read_bytes, (node.coop / "h").touch, lambda: os.listdir(node.coop),
            lambda: os.mkdir(node.coop / "d"))])
    equal((node.coop / "f").read_bytes(), bytes(MiB))
