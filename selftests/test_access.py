# SPDX-License-Identifier: GPL-2.0
"""The server decides who may read."""
import contextlib
import errno
import mmap
import fcntl
import os
import signal
import shutil
import threading
from pathlib import Path

from lib import wire
from lib.checks import Child, acting_as, as_user
from lib.cluster import KEY, configuration
from lib.harness import equal, fails_with
from lib.hosts import settle
from lib.placement import place
from lib.system import (MS_BIND, MS_NOEXEC, MS_NOSUID, MS_RDONLY, MS_REMOUNT, PAGE, MiB, mount, run,
                        wait_for)
from lib.tags import tags

TAGS = tags("coverage")


@tags(nfs4="quick stock soak_debug")
def test_a_cached_file_is_refused_to_other_users(cluster, vers):
    a, b = cluster.start(2, vers, export="squashed")
    (cluster.export / "f").touch()
    os.chown(cluster.export / "f", 1000, 1000)
    cluster.make_file("f", b"secret", 0o600)
    equal(as_user(1000, (a.coop / "f").read_bytes), b"secret")
    for node in a, b:
        for uid in 1001, 0:
            with fails_with(errno.EACCES):
                as_user(uid, (node.coop / "f").read_bytes)


@tags(nfs4="stock soak_debug")
def test_o_creat_gives_no_right_to_a_file_that_exists(cluster, vers):
    a, b = cluster.start(2, vers)
    cluster.export.chmod(0o777)
    for name, data in ("full", b"secret"), ("empty", b""):
        cluster.make_file(name, data, 0o600)
        equal((a.coop / name).read_bytes(), data)
        with fails_with(errno.EACCES):
            as_user(1000, lambda: os.open(b.coop / name, os.O_RDONLY | os.O_CREAT))


@tags(nfs4="stock soak_debug")
def test_a_creator_may_use_a_file_of_any_mode(cluster, vers):
    node, = cluster.start(1, vers, export="squashed", options="read=quasi")
    cluster.export.chmod(0o777)
    for mode in 0, 0o200, 0o400, 0o600:
        fd = os.open(node.coop / str(mode), os.O_RDWR | os.O_CREAT, mode)
        os.write(fd, b"mine")
        os.close(fd)
        equal((cluster.export / str(mode)).read_bytes(), b"mine")


@tags(nfs4="stock soak_debug")
def test_truncating_takes_the_right_to_write(cluster, vers):
    node, = cluster.start(1, vers, options="read=quasi,age=300")
    cluster.make_file("f", b"kept", 0o644)
    os.chown(cluster.export / "f", 1000, 1000)
    equal(as_user(1000, (node.coop / "f").read_bytes), b"kept")
    as_user(1000, lambda: os.close(os.open(node.coop / "f", os.O_RDWR)))
    os.chmod(cluster.export / "f", 0o444)
    with fails_with(errno.EACCES):
        as_user(1000, lambda: os.open(node.coop / "f", os.O_RDONLY | os.O_TRUNC))
    equal((cluster.export / "f").read_bytes(), b"kept")


@tags(nfs4="stock soak_debug")
def test_a_revocation_holds_at_the_next_open(cluster, vers):
    node, = cluster.start(1, vers)
    cluster.make_file("f", b"secret")
    equal(as_user(1000, (node.coop / "f").read_bytes), b"secret")
    os.chmod(cluster.export / "f", 0o600)
    with fails_with(errno.EACCES):
        as_user(1000, (node.coop / "f").read_bytes)


def test_peers_do_not_serve_a_descriptor_that_the_server_refuses(cluster):
    a, b = cluster.start(2, "3", config="lease = 200ms")
    cluster.make_file("f", b"s" * MiB)
    fd = as_fd_of(1000, b.coop / "f")
    try:
        os.chmod(cluster.export / "f", 0o600)
        settle(cluster.export / "f")
        equal((a.coop / "f").read_bytes(), b"s" * MiB)
        fcntl.flock(fd, fcntl.LOCK_SH)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_WILLNEED)
        with fails_with(errno.EACCES):
            os.read(fd, 1)
    finally:
        os.close(fd)
    stats = b.stats()
    assert stats["fallback_access"] and not stats["bytes_peer"], stats


@tags("stock", "soak_debug")
def test_a_refusal_fails_only_the_reader_who_is_refused(cluster):
    """Two users' reads share one fetch, which reaches the server with the later one's rights."""
    def handle(conn, frame):
        if frame.type == wire.ASK:
            asked.set()
            joined.wait()
        if frame.id:
            conn.reply(frame, status=wire.UNSUPPORTED)

    node, host = cluster.hosts(2)
    asked, joined = threading.Event(), threading.Event()
    cluster.start([node], "3", export="squashed")
    cluster.undo.callback(wire.FakePeer(host, handle).close)
    cluster.undo.callback(joined.set)
    node.apply(configuration([node.address, host.address], "timeout = 20s\nlease = 20s"), KEY)
    place(cluster, "f", host, among=[node, host])
    os.chown(cluster.export / "f", 1000, 1000)
    cluster.make_file("f", b"s" * MiB, 0o600)
    with contextlib.ExitStack() as stack:
        with cluster.server.trusting(node):
            owner, root = fds = [as_fd_of(uid, node.coop / "f") for uid in (1000, 0)]
        for fd in fds:
            stack.callback(os.close, fd)
        allowed = Child(lambda: first_byte(owner, 0))
        assert asked.wait(60)
        refused = Child(lambda: first_byte(root, PAGE))
        wait_for("the second reader", lambda: node.stats()["fetch_merged"])
        joined.set()
        equal(allowed.result(), ord("s"))
        # As on NFS, an open descriptor may read what another user has brought into the cache.
        refused.result(or_signal=signal.SIGBUS)
    assert node.nfs_operations()["READ"] > 1, "the server has refused nothing"


def first_byte(fd, pos):
    with mmap.mmap(fd, 0, prot=mmap.PROT_READ) as mapping:
        mapping.madvise(mmap.MADV_RANDOM)
        return mapping[pos]


def as_fd_of(uid, path):
    with acting_as(uid):
        return os.open(path, os.O_RDONLY)


@tags(nfs4="stock soak_debug")
def test_files_are_made_and_written_as_the_caller(cluster, vers):
    node, = cluster.start(1, vers, export="squashed")

    def create():
        os.umask(0o027)
        fd = os.open(node.coop / "f", os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o444)
        os.write(fd, b"through the descriptor that made it")
        os.close(fd)
        with fails_with(errno.EACCES):
            os.open(node.coop / "f", os.O_WRONLY)

    as_user(1000, create)
    stat = os.stat(cluster.export / "f")
    equal([stat.st_uid, stat.st_mode & 0o7777, stat.st_size], [1000, 0o440, 35])


@tags("stock", "soak_debug")
def test_the_lower_mount_s_limits_hold(cluster):
    node, = cluster.start(1)
    shutil.copy("/usr/bin/id", cluster.export / "id")
    os.chmod(cluster.export / "id", 0o4755)

    def over(flags):
        lower = node.mount_nfs("4.2")
        mount("none", lower, "none", flags=MS_REMOUNT | MS_BIND | flags)
        return Path(node.mount_coopfs(lower))

    for flags, uid in (0, "0\n"), (MS_NOSUID, "1000\n"):
        equal(run(over(flags) / "id", "-u", user=1000).stdout, uid)
    with fails_with(errno.EACCES):
        run(over(MS_NOEXEC) / "id")
    new = over(MS_RDONLY) / "new"
    with fails_with(errno.EROFS):
        new.touch()
    cluster.make_file("new", b"")
    os.close(os.open(new, os.O_RDONLY | os.O_CREAT))


def test_a_store_by_a_revoked_user_loses_nobody_elses_bytes(cluster):
    node, = cluster.start(1, "3")
    cluster.make_file("f", bytes(2 * PAGE), 0o666)
    os.chown(cluster.export / "f", 1001, 1001)

    def store_later():
        with open(node.coop / "f", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
            equal(mapping[PAGE], 0)
            os.kill(os.getpid(), signal.SIGSTOP)
            mapping[PAGE] = 1
            with fails_with(errno.EACCES):
                mapping.flush()

    revoked = Child(store_later, 1000)
    os.waitpid(revoked.pid, os.WUNTRACED)
    os.chmod(cluster.export / "f", 0o644)
    with open(os.open(node.coop / "f", os.O_WRONLY), "wb", buffering=0) as file, \
            contextlib.suppress(PermissionError):
        file.write(b"mine")
        os.kill(revoked.pid, signal.SIGCONT)
        revoked.result()
        # As on NFS, every descriptor hears of the refusal.
        os.fsync(file.fileno())
    equal((cluster.export / "f").read_bytes(), b"mine".ljust(2 * PAGE, b"\0"))
