# SPDX-License-Identifier: GPL-2.0
"""coopfs has every operation of a filesystem. Results are checked through it and on the server."""
import ctypes
import errno
import fcntl
import mmap
import os
import random
import resource
import shutil
import signal
import socket
import stat
import struct
import threading
from pathlib import Path

from lib.checks import Child, as_user, cached_pages
from lib.cluster import each
from lib.harness import Skip, equal, fails_with
from lib.hosts import settle
from lib.system import PAGE, MiB, call, run, wait_for
from lib.tags import tags

TAGS = tags("coverage", "arm64")

PUNCH_HOLE = 3  # with KEEP_SIZE
IN_MOVED_TO = 0x80


def one_node(cluster, vers):
    node, = cluster.start(1, vers)
    (node.coop / "d").mkdir()
    return node.coop / "d", cluster.export / "d"


@tags("quick")
def test_names(cluster, vers):
    d, server = one_node(cluster, vers)
    odd = os.fsdecode(b"a b\n\xff" + b"x" * 250)
    (d / "sub/deep").mkdir(parents=True)
    (d / "sub/deep/f").write_text("f")
    (d / odd).write_text("odd")
    os.link(d / "sub/deep/f", d / "hard")
    os.symlink("moved/deep/f", d / "soft")
    os.rename(d / "sub", d / "moved")
    for root in d, server:
        equal(sorted(os.listdir(root)), [odd, "hard", "moved", "soft"])
        equal([(root / "soft").read_text(), os.readlink(root / "soft")], ["f", "moved/deep/f"])
        equal(os.stat(root / "hard").st_nlink, 2)
    assert os.path.samefile(d / "hard", d / "soft")
    equal(os.stat(d / "hard").st_ino, os.stat(server / "hard").st_ino)

    for code, action in [
        (errno.EEXIST, lambda: os.mkdir(d / "hard")),
        (errno.EEXIST, lambda: os.open(d / "hard", os.O_CREAT | os.O_EXCL)),
        (errno.ENOENT, lambda: os.open(d / "none", os.O_RDONLY)),
        (errno.ENOTEMPTY, lambda: os.rmdir(d / "moved")),
        (errno.EINVAL, lambda: os.rename(d / "moved", d / "moved/deep/x")),
        (errno.EISDIR, lambda: os.open(d / "moved", os.O_WRONLY)),
        (errno.ELOOP, lambda: os.open(d / "soft", os.O_RDONLY | os.O_NOFOLLOW)),
        (errno.ENAMETOOLONG, lambda: os.mkdir(d / ("x" * 256))),
    ]:
        with fails_with(code):
            action()
    os.rename(d / odd, d / "hard")
    equal((d / "hard").read_text(), "odd")
    shutil.rmtree(d)
    assert not server.exists()


@tags(nfs4="stock soak_debug")
def test_names_made_elsewhere(cluster, vers):
    """The first open of each kind of name goes through the open-by-name path."""
    d, server = one_node(cluster, vers)
    (server / "f").write_text("f")
    (server / "sub").mkdir()
    os.symlink("f", server / "soft")
    os.symlink("target", server / "dangling")
    os.mkfifo(server / "fifo")
    os.mknod(server / "zero", stat.S_IFCHR | 0o666, os.makedev(1, 5))
    equal((d / "soft").read_text(), "f")
    (d / "dangling").write_text("made")
    equal((server / "target").read_text(), "made")
    os.close(os.open(d / "sub", os.O_RDONLY))
    with open(d / "zero", "rb", buffering=0) as zero:
        equal(zero.read(2), bytes(2))
    writer = Child(lambda: (d / "fifo").write_text("piped"))
    equal((d / "fifo").read_text(), "piped")
    writer.result()


def test_many_threads_open_one_missing_name(cluster, vers):
    d, _ = one_node(cluster, vers)
    together = threading.Barrier(6)

    def miss(_):
        for i in range(40):
            together.wait()
            with fails_with(errno.ENOENT):
                os.open(d / str(i), os.O_RDONLY)

    each(miss, range(together.parties))


@tags(nfs4="stock soak_debug")
def test_a_directory_that_was_never_looked_up_exists(cluster, vers):
    """ln(1) goes on to link into the directory only if the error is EEXIST."""
    node, = cluster.start(1, vers)
    for name in "control", "sub":
        (cluster.export / name).mkdir()
    try:
        os.symlink("target", f"{node.nfs}/control/")
    except FileNotFoundError:
        raise Skip("plain NFS gives ENOENT too, as it does before Linux 5.18") from None
    except FileExistsError:
        pass
    with fails_with(errno.EEXIST):
        os.symlink("target", f"{node.coop}/sub/")


def test_a_name_that_only_nfs_remembers_exists(cluster, vers):
    d, server = one_node(cluster, vers)
    (d / "sub").mkdir()
    (d / "old").write_text("old")

    def forget():
        with fails_with(errno.ENOTEMPTY):
            os.rmdir(d)

    forget()
    with fails_with(errno.EEXIST):
        os.link(d, d / "sub")
    forget()
    with fails_with(errno.EEXIST):
        as_user(1000, lambda: os.mkdir(d / "sub"))
    forget()
    (d / "new").write_text("new")
    os.rename(d / "new", d / "old")
    equal([sorted(os.listdir(server)), (d / "old").read_text()], [["old", "sub"], "new"])
    forget()
    os.rmdir(server / "sub")
    os.mkdir(d / "sub")
    assert (server / "sub").is_dir()


@tags(nfs4="stock soak_debug")
def test_special_files(cluster, vers):
    d, server = one_node(cluster, vers)
    os.mkfifo(d / "fifo")
    os.mknod(d / "null", stat.S_IFCHR | 0o666, os.makedev(1, 3))
    os.mknod(d / "plain", stat.S_IFREG | 0o644)
    with socket.socket(socket.AF_UNIX) as listener, socket.socket(socket.AF_UNIX) as client:
        listener.bind(str(d / "socket"))
        listener.listen()
        client.connect(str(d / "socket"))
    equal([stat.filemode(os.stat(server / name).st_mode)[0] for name in sorted(os.listdir(d))],
          list("pc-s"))
    equal(os.stat(d / "null").st_rdev, os.makedev(1, 3))


def test_removing_leaves_no_nfs_files(cluster, vers):
    d, server = one_node(cluster, vers)
    for name in "read", "replaced", "open", "path":
        (server / name).write_bytes(bytes(8 * MiB))
    # Closed with read-ahead still in flight.
    for name, remove in ("read", os.unlink), ("replaced", lambda p: os.rename(d / "new", p)):
        (d / "new").write_text("new")
        with open(d / name, "rb", buffering=0) as file:
            file.read(2 * MiB)
        remove(d / name)
    equal(sorted(os.listdir(server)), ["open", "path", "replaced"])

    fd, path_fd = os.open(d / "open", os.O_RDWR), os.open(d / "path", os.O_PATH)
    for name in "open", "path", "replaced":
        os.unlink(d / name)
    os.pwrite(fd, b"still here", 0)
    os.fsync(fd)
    equal([os.pread(fd, 10, 0), os.fstat(path_fd).st_size], [b"still here", 8 * MiB])
    os.close(fd)
    os.close(path_fd)
    wait_for("NFS to remove what it kept", lambda: not os.listdir(server))
    os.rmdir(d)


@tags(nfs4="stock soak_debug")
def test_removing_what_another_mount_has_looked_up_leaves_no_nfs_files(cluster, vers):
    d, server = one_node(cluster, vers)
    node, = cluster.nodes
    second = Path(node.mount_coopfs(str(node.nfs))) / d.relative_to(node.coop)
    for name in "removed", "replaced", "new":
        (server / name).write_text(name)
        os.stat(second / name)
    os.unlink(d / "removed")
    os.rename(d / "new", d / "replaced")
    equal(os.listdir(server), ["replaced"])


@tags(nfs4="stock soak_debug")
def test_a_file_that_is_in_use_outlives_a_rename_over_it(cluster, vers):
    """Neither of these descriptors has a file open on NFS."""
    node, = cluster.start(1, vers, options="read=quasi")
    for flags, use in (os.O_PATH, os.fstat), (os.O_RDONLY, lambda fd: os.fchmod(fd, 0o600)):
        (node.coop / "f").write_text("old")
        (node.coop / "new").write_text("new")
        equal((node.coop / "f").read_text(), "old")
        fd = os.open(node.coop / "f", flags)
        try:
            os.rename(node.coop / "new", node.coop / "f")
            equal([path.read_text() for path in cluster.export.glob(".nfs*")], ["old"])
            use(fd)
        finally:
            os.close(fd)
        wait_for("NFS to remove what it kept", lambda: not any(cluster.export.glob(".nfs*")))


@tags("needs_nfs4")
def test_an_open_with_bad_flags_creates_nothing(cluster):
    d, server = one_node(cluster, "4.2")
    with fails_with(errno.EINVAL):
        os.open(d / "f", os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_DIRECT)
    equal(os.listdir(server), [])


@tags(nfs4="stock soak_debug")
def test_a_rename_replaces_in_one_step(cluster, vers):
    d, server = one_node(cluster, vers)
    for name in "old", "new":
        (d / name).write_text(name)
    watch = call("inotify_init1", os.O_NONBLOCK)
    call("inotify_add_watch", watch, server, IN_MOVED_TO)
    os.rename(d / "new", d / "old")
    events = os.read(watch, 4096)
    os.close(watch)
    equal([events[16:].rstrip(b"\0"), (server / "old").read_text()], [b"old", "new"])


def test_names_change_concurrently(cluster, vers):
    a, b = cluster.start(2, vers)
    for name in "xy":
        (a.coop / name).mkdir()

    def churn(seed):
        rng, root = random.Random(seed), (a, b)[seed % 2].coop
        for _ in range(150):
            one, other = (root / rng.choice("xy") / rng.choice("123") for _ in range(2))
            try:
                rng.choice([lambda: one.write_bytes(b"data"), one.read_bytes, one.unlink, one.stat,
                            one.mkdir, one.rmdir, lambda: one.rename(other),
                            lambda: os.link(one, other)])()
            except OSError as error:
                assert error.errno in (errno.ENOENT, errno.EEXIST, errno.ESTALE, errno.EISDIR,
                                       errno.ENOTDIR, errno.EPERM, errno.EBUSY,
                                       errno.ETXTBSY), error

    each(churn, range(4))
    for name in "xy":
        def listing(root):
            return sorted(n for n in os.listdir(root / name) if not n.startswith(".nfs"))

        (cluster.export / name / "last").touch()
        wait_for("equal listings", lambda: listing(a.coop) == listing(cluster.export))


@tags(nfs4="stock soak_debug")
def test_a_large_directory(cluster, vers):
    d, server = one_node(cluster, vers)
    names = [f"entry-{i:04}" for i in range(1500)]
    for name in names:
        os.mknod(server / name)
    fd = os.open(d, os.O_RDONLY)
    for _ in range(2):
        equal(sorted(os.listdir(fd)), names)
    os.fsync(fd)
    os.close(fd)


@tags(nfs4="stock soak_debug")
def test_attributes(cluster, vers):
    d, server = one_node(cluster, vers)
    with open(d / "f", "wb", buffering=0) as file:
        file.write(b"x" * 5000)
        equal(os.fstat(file.fileno()).st_size, 5000)
        file.write(b"y")
        os.utime(file.fileno(), ns=(10**18, 10**18 + 5))
    os.chown(d / "f", 1000, 1001)
    os.chmod(d / "f", 0o4751)
    for root in d, server:
        st = os.stat(root / "f")
        equal([st.st_size, st.st_mtime_ns, st.st_uid, st.st_gid, st.st_mode],
              [5001, 10**18 + 5, 1000, 1001, 0o104751])
    with fails_with(errno.EPERM):
        as_user(1002, lambda: os.chmod(d / "f", 0o777))
    os.chown(d / "f", 1002, -1)
    equal(os.stat(d / "f").st_mode, 0o100751)
    ours, theirs = os.statvfs(d), os.statvfs(server)
    assert abs(ours.f_blocks * ours.f_frsize - theirs.f_blocks * theirs.f_frsize) <= MiB


@tags("needs_nfs4")
def test_xattrs(cluster):
    d, server = one_node(cluster, "4.2")
    (d / "f").touch()
    try:
        os.setxattr(server, "user.probe", b"")
    except OSError:
        raise Skip("needs a server whose tmpfs has user attributes, as from Linux 6.6")
    os.setxattr(d / "f", "user.a", b"one")
    os.setxattr(d / "f", "user.empty", b"")
    for root in d, server:
        equal([os.getxattr(root / "f", f"user.{name}") for name in ("a", "empty")], [b"one", b""])
    with fails_with(errno.EEXIST):
        os.setxattr(d / "f", "user.a", b"two", os.XATTR_CREATE)
    os.removexattr(d / "f", "user.a")
    equal([name for name in os.listxattr(d / "f") if name.startswith("user.")], ["user.empty"])
    with fails_with(errno.ENODATA):
        os.getxattr(d / "f", "user.a")


def posix_acl(reader):
    """The owner has everything, and one named user may read."""
    entries = (1, 7, -1), (2, 4, reader), (4, 0, -1), (16, 4, -1), (32, 0, -1)
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def test_posix_acls(cluster):
    d, server = one_node(cluster, "3")
    os.setxattr(d, "system.posix_acl_default", posix_acl(1000))
    (d / "f").write_text("f")
    equal(as_user(1000, (d / "f").read_text), "f")
    os.setxattr(d / "f", "system.posix_acl_access", posix_acl(1001))
    for root in d, server:
        equal(os.getxattr(root / "f", "system.posix_acl_access"), posix_acl(1001))
    equal(as_user(1001, (d / "f").read_text), "f")
    with fails_with(errno.EACCES):
        as_user(1000, (d / "f").read_text)
    os.removexattr(d / "f", "system.posix_acl_access")
    equal(os.listxattr(server / "f"), [])


@tags("needs_nfs4", "stock", "soak_debug")
def test_nfs4_acls(cluster):
    d, server = one_node(cluster, "4.2")
    for name in "fg":
        (server / name).write_text(name)
        (server / name).chmod(0o600)
    os.setxattr(server / "f", "system.posix_acl_access", posix_acl(1000))
    os.setxattr(d / "g", "system.nfs4_acl", os.getxattr(d / "f", "system.nfs4_acl"))
    equal(os.getxattr(server / "g", "system.posix_acl_access"), posix_acl(1000))
    equal(as_user(1000, (d / "g").read_text), "g")


def ofd_lock(file, kind):
    fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack("hhqqi", kind, 0, 0, 0, 0))


@tags(nfs4="quick")
def test_locks_exclude_other_nodes(cluster, vers):
    nodes = cluster.hosts(2)
    each(lambda node: node.start_lock_daemons(), nodes)
    a, b = cluster.start(nodes, vers)
    (a.coop / "f").touch()
    for take in (lambda file: fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB),
                 lambda file: fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB),
                 lambda file: ofd_lock(file, fcntl.F_WRLCK)):
        def try_on(path):
            with open(path / "f", "r+b") as file:
                take(file)

        with open(a.coop / "f", "r+b") as held:
            take(held)
            for path in a.coop, b.coop, b.nfs:
                with fails_with(errno.EAGAIN):
                    Child(lambda: try_on(path)).result()
        # Closing released it.
        try_on(b.coop)


def test_getlk_and_ranges(cluster):
    a, b = cluster.start(2)
    with open(a.coop / "f", "wb") as first, open(b.coop / "f", "wb") as second:
        fcntl.lockf(first, fcntl.LOCK_EX, 10, 100)
        fcntl.lockf(second, fcntl.LOCK_EX | fcntl.LOCK_NB, 100, 0)
        answer = fcntl.fcntl(second, fcntl.F_GETLK, struct.pack("hhqqi", fcntl.F_WRLCK, 0, 0, 0, 0))
        equal(struct.unpack("hhqqi", answer)[:4], (fcntl.F_WRLCK, 0, 100, 10))


@tags(nfs4="quick")
def test_mappings(cluster, vers):
    d, server = one_node(cluster, vers)
    model = bytearray(os.urandom(5 * PAGE - 480))
    (server / "f").write_bytes(model)
    with open(d / "f", "r+b", buffering=0) as file:
        shared = mmap.mmap(file.fileno(), 0)
        private = mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE)
        private[:4] = b"mine"
        shared[PAGE - 2:PAGE + 2] = model[PAGE - 2:PAGE + 2] = b"edge"
        os.pwrite(file.fileno(), b"call", len(model) - 4)
        model[-4:] = b"call"
        equal([shared[:], os.pread(file.fileno(), MiB, 0)], [model, model])
    shared[100:105] = model[100:105] = b"later"
    private.close()
    shared.close()
    equal((server / "f").read_bytes(), model)

    with open(d / "f", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        size = PAGE + 904
        file.truncate(size)
        equal(mapping[size - 10:size + 10], model[size - 10:size] + bytes(10))
        equal(Child(lambda: mapping[size + PAGE]).status(), -signal.SIGBUS)


@tags(nfs4="stock soak_debug")
def test_exec(cluster, vers):
    a, b = cluster.start(2, vers)
    shutil.copy("/bin/echo", a.coop / "echo")
    os.chmod(a.coop / "echo", 0o711)
    settle(cluster.export / "echo")
    for node in a, b:
        equal(run(node.coop / "echo", "hello", user=1000).stdout, "hello\n")
    assert b.stats()["bytes_peer"]
    with fails_with(errno.EACCES):
        as_user(1000, (b.coop / "echo").read_bytes)


def test_splice(cluster, vers):
    d, server = one_node(cluster, vers)
    data = os.urandom(MiB + 7)
    (server / "in").write_bytes(data)
    with open(d / "in", "rb") as source, open(d / "out", "w+b") as target:
        equal(os.sendfile(target.fileno(), source.fileno(), 3, 2 * MiB), len(data) - 3)
        pipe_out, pipe_in = os.pipe()
        equal(os.splice(target.fileno(), pipe_in, 100, offset_src=0), 100)
        equal(os.read(pipe_out, 200), data[3:103])
        os.close(pipe_in)
        os.close(pipe_out)
    equal((server / "out").read_bytes(), data[3:])


def test_direct_io(cluster, vers):
    d, server = one_node(cluster, vers)
    data = os.urandom(5 * MiB + 11)
    fd = os.open(d / "f", os.O_CREAT | os.O_RDWR | os.O_DIRECT)
    equal(os.writev(fd, [data[:100], data[100:]]), len(data))
    equal([os.pread(fd, 6 * MiB, 1), cached_pages(d / "f")], [data[1:], 0])
    with open(d / "f", "r+b", buffering=0) as buffered:
        buffered.write(b"dirty")
        equal(os.pread(fd, 6, 0), b"dirty" + data[5:6])
        # The buffer is a mapping of the same file, with no page in it yet.
        with mmap.mmap(buffered.fileno(), 0) as mapping, memoryview(mapping) as view:
            equal(os.pwrite(fd, view[2 * MiB:3 * MiB], 0), MiB)
            equal(os.preadv(fd, [view[4 * MiB:5 * MiB]], MiB), MiB)
    os.close(fd)
    equal((server / "f").read_bytes(),
          data[2 * MiB:3 * MiB] + data[MiB:4 * MiB] + data[MiB:2 * MiB] + data[5 * MiB:])


@tags(nfs4="stock soak_debug")
def test_append(cluster, vers):
    nodes = cluster.start(2, vers)
    for i in range(20):
        with open(nodes[i % 2].coop / "log", "a") as log:
            log.write(f"{i}\n")
    for root in cluster.export, nodes[0].coop, nodes[1].coop:
        equal((root / "log").read_text().split(), [str(i) for i in range(20)])


def fallocate(file, mode, pos, length):
    call("fallocate", file.fileno(), mode, ctypes.c_long(pos), ctypes.c_long(length))


@tags("needs_nfs4")
def test_holes(cluster):
    d, server = one_node(cluster, "4.2")
    start, end, written, size = PAGE - 96, 6 * PAGE - 576, 16 * PAGE, 17 * PAGE + 368
    with open(d / "f", "w+b", buffering=0) as file:
        file.write(b"x" * written)
        equal(os.lseek(file.fileno(), 0, os.SEEK_HOLE), written)
        fallocate(file, PUNCH_HOLE, start, end - start)
        equal(os.lseek(file.fileno(), 0, os.SEEK_HOLE), PAGE)
        equal(os.lseek(file.fileno(), PAGE, os.SEEK_DATA), 5 * PAGE)
        fallocate(file, 0, 0, size)
        model = b"x" * start + bytes(end - start) + b"x" * (written - end) + bytes(size - written)
        equal([os.pread(file.fileno(), 2 * size, 0), (server / "f").read_bytes()], [model, model])
        with fails_with(errno.ENXIO):
            os.lseek(file.fileno(), size, os.SEEK_DATA)


@tags("stock", "soak_debug")
def test_nfs3_has_no_holes(cluster):
    d, _ = one_node(cluster, "3")
    with open(d / "f", "w+b", buffering=0) as file:
        os.pwrite(file.fileno(), b"x", 5 << 30)
        equal(os.lseek(file.fileno(), 0, os.SEEK_HOLE), (5 << 30) + 1)
        equal(os.pread(file.fileno(), 9, (5 << 30) - 1), b"\0x")
        with fails_with(errno.EOPNOTSUPP):
            fallocate(file, 0, 0, 10)


def test_copy_file_range(cluster, vers):
    d, server = one_node(cluster, vers)
    data = os.urandom(MiB)
    (server / "out").write_bytes(bytes(MiB))
    with open(d / "in", "w+b", buffering=0) as source, open(d / "out", "r+b") as target:
        equal(target.read(), bytes(MiB))
        source.write(data)
        equal(os.copy_file_range(source.fileno(), target.fileno(), MiB, 0, 10), MiB)
        equal(os.pread(target.fileno(), 2 * MiB, 0), bytes(10) + data)
    equal((server / "out").read_bytes(), bytes(10) + data)
    equal(cluster.totals()["bytes_written"], 2 * MiB if vers == "3" else MiB)


@tags("stock", "soak_debug")
def test_copy_file_range_goes_as_far_as_fstat_says(cluster):
    node, = cluster.start(1, config="lease = 20s", nfs_options="actimeo=0")
    cluster.make_file("in", b"old")
    with open(node.coop / "in", "rb") as source, open(node.coop / "out", "wb") as target:
        (cluster.export / "in").write_bytes(b"old and new")
        equal(os.fstat(source.fileno()).st_size, 11)
        equal(os.copy_file_range(source.fileno(), target.fileno(), 8, 3), 8)


def test_written_bytes_survive_their_writer(cluster, vers):
    """Neither the writer's death nor another process's file size limit may lose the bytes."""
    d, server = one_node(cluster, vers)

    def write_and_die():
        os.write(os.open(d / "killed", os.O_CREAT | os.O_WRONLY), b"k" * MiB)
        os.kill(os.getpid(), signal.SIGKILL)

    def stat_with_limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        return os.stat(d / "limited").st_size

    equal(Child(write_and_die).status(), -signal.SIGKILL)
    equal((server / "killed").read_bytes(), b"k" * MiB)
    equal((d / "killed").read_bytes(), b"k" * MiB)
    with open(d / "limited", "wb", buffering=0) as file:
        file.write(b"l" * MiB)
        equal(Child(stat_with_limit).result(), MiB)
        equal((server / "limited").read_bytes(), b"l" * MiB)
