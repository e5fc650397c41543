# SPDX-License-Identifier: GPL-2.0
"""Files that look alike, or that change under a reader, are not confused."""
import errno
import mmap
import os
import signal
from pathlib import Path

from lib.checks import Child, opened
from lib.harness import Skip, amount, equal, need_programs
from lib.hosts import BASE, Server, settle
from lib.system import PAGE, KiB, MiB, run, wait_for
from lib.tags import tags

TAGS = tags("stock", "soak_debug")


def ext4_image(cluster, name):
    need_programs("mkfs.ext4")
    run("modprobe", "-a", "loop", "ext4")
    cluster.undo.callback(os.unlink, BASE / name)
    run("mkfs.ext4", "-q", "-I", 256, BASE / name, "16M")
    return BASE / name


def device_for(cluster, image):
    """Set up a loop device.

    mount -o loop would keep it open for writing, which some kernels refuse.
    """
    device = run("losetup", "--find", "--show", image).stdout.strip()
    cluster.undo.callback(run, "losetup", "--detach", device)
    return device


def free_dentries_with_odd_verifiers():
    """Leave odd numbers in the d_time of free dentries, whose memory NFS will use next.

    A cgroup stores its count of changes in that field of each name that is looked up in it.
    """
    if "init_on_alloc=0" not in Path("/proc/cmdline").read_text():
        raise Skip("needs a kernel that was booted with init_on_alloc=0")
    group = Path("/sys/fs/cgroup/verifiers")
    group.mkdir()
    for child in "even", "odd":
        (group / child).mkdir()
        for number in range(1000):
            assert not (group / f"{child}{number}").exists()
    for directory in group / "even", group / "odd", group:
        directory.rmdir()


def test_a_new_file_takes_a_deleted_ones_inode_number(cluster, vers):
    disk = cluster.undo.enter_context(cluster.server.mounted(
        "disk", device_for(cluster, ext4_image(cluster, "image"))))
    cluster.undo.callback(cluster.unload)
    nodes, numbers = cluster.start(2, vers, export="disk"), []
    for byte in b"abc":
        data = bytes([byte]) * 300 * KiB
        (nodes[0].coop / "f").write_bytes(data)
        os.utime(nodes[0].coop / "f", (1, 1))
        settle(disk / "f")
        numbers.append(os.stat(disk / "f").st_ino)
        for node in nodes:
            equal((node.coop / "f").read_bytes(), data)
        os.unlink(nodes[0].coop / "f")
    assert len(set(numbers)) < 3 and nodes[1].stats()["bytes_peer"], numbers


def test_a_name_that_was_looked_up_as_its_directory_changed_is_checked_at_the_next_open(cluster):
    """NFS leaves such a name's verifier uninitialised, and one of its bits claims a delegation."""
    node, = cluster.start(1, "3")
    names = [f"f{i}" for i in range(60)]
    for name in names:
        (cluster.export / name).write_text("old")
    free_dentries_with_odd_verifiers()
    # RCU frees those dentries while this waits for the files to settle.
    cluster.make_file("last", b"")
    for number, name in enumerate(names):
        (cluster.export / str(number)).touch()
        # NFS gets half of the names without coopfs.
        equal(((node.nfs if number % 2 else node.coop) / name).read_text(), "old")
    for name in names:
        os.unlink(cluster.export / name)
        (cluster.export / name).write_text("new")
    equal([name for name in names if (node.coop / name).read_text() != "new"], [])


def test_two_servers_with_equal_handles(cluster, vers):
    """Their disks are copies of one image, but for the bytes in the file."""
    other = cluster.plug(Server("other", 200 + int(vers[0])))
    other.start()
    cluster.undo.callback(other.close)
    cluster.undo.callback(cluster.hub.ip, "link del other")
    images = [ext4_image(cluster, name) for name in ("one", "two")]
    with cluster.server.mounted("disk", device_for(cluster, images[0])) as disk:
        (disk / "f").write_bytes(b"<the first>" * 4096)
        settle(disk / "f")
        os.sync()
        images[1].write_bytes(images[0].read_bytes().replace(b"<the first>", b"<the other>"))
        with other.mounted("disk", device_for(cluster, images[1])) as copy:
            try:
                nodes = cluster.start(2, vers, export="disk")
                seconds = [Path(node.mount_coopfs(node.mount_nfs(
                    vers, "disk", server=other.address, host=other.name))) for node in nodes]
                files = [top / "f" for node, second in zip(nodes, seconds)
                         for top in (node.coop, second)]
                equal(len({(st.st_ino, st.st_ctime_ns) for st in map(os.stat, files)}), 1)
                truths = [(top / "f").read_bytes() for top in (disk, copy)]
                assert truths[0] != truths[1]
                equal([path.read_bytes() for path in files], truths * 2)
                equal([node.stats()["bytes_peer"] for node in nodes], [0, 2 * len(truths[0])])
            finally:
                cluster.unload()


@tags(nfs4="quick")
def test_a_descriptor_whose_file_was_replaced_on_another_node(cluster, vers):
    for options in "", "read=quasi":
        reader, writer = cluster.start(2, vers, config="lease = 100ms", options=options)
        cluster.make_file("f", b"o" * 4 * MiB)
        with open(reader.coop / "f", "rb", buffering=0) as old:
            equal(old.read(1), b"o")
            (writer.coop / "new").write_bytes(b"n" * 4 * MiB)
            os.rename(writer.coop / "new", writer.coop / "f")
            equal((writer.coop / "f").read_bytes(), b"n" * 4 * MiB)
            for pos in range(0, 4 * MiB, 300 * KiB):
                try:
                    equal(os.pread(old.fileno(), 9, pos), b"o" * 9)
                except OSError as error:
                    equal(error.errno, errno.ESTALE)
        cluster.unload()


def test_a_mapped_file_is_overwritten_and_then_truncated_elsewhere(cluster, vers):
    nodes = cluster.start(2, vers)
    cluster.make_file("f", b"0" * MiB)
    with opened(*nodes) as (writer, reader), mmap.mmap(reader.fileno(), 0) as mapping:
        def look_until_the_last():
            while set(mapping[::4096]) != {ord("9")}:
                pass

        looking = Child(look_until_the_last)
        for digit in b"123456789":
            os.pwrite(writer.fileno(), bytes([digit]) * MiB, 0)
            os.fsync(writer.fileno())
        looking.result()
        writer.truncate(5000)
        equal(mapping[4990:5010], b"9" * 10 + bytes(10))
        equal(Child(lambda: mapping[8192]).status(), -signal.SIGBUS)


def test_a_store_that_another_node_truncates_away_leaves_no_trace(cluster, vers):
    nodes = cluster.start(2, vers)
    cluster.make_file("f", b"x" * 4 * PAGE)
    with opened(*nodes) as (file, theirs), mmap.mmap(file.fileno(), 0) as mapping:
        mapping[PAGE] = ord("s")
        theirs.truncate(0)
        os.fsync(file.fileno())
        os.pwrite(file.fileno(), b"y", 3 * PAGE)
        os.fsync(file.fileno())
        for each in file, theirs:
            equal(os.pread(each.fileno(), 4 * PAGE, 0), bytes(3 * PAGE) + b"y")
        theirs.truncate(1)
        equal(os.fstat(file.fileno()).st_size, 1)


def test_such_a_store_does_not_keep_the_size_of_an_earlier_write(cluster):
    nodes = cluster.start(2)
    cluster.make_file("f", b"x" * 4 * PAGE)
    with opened(*nodes) as (file, theirs), mmap.mmap(file.fileno(), 0) as mapping:
        mapping[3 * PAGE] = ord("s")
        os.pwritev(file.fileno(), [b"y" * 100], 0, os.RWF_DSYNC)
        theirs.truncate(0)
        os.fsync(file.fileno())
        equal([os.fstat(file.fileno()).st_size, os.pread(file.fileno(), 100, 0)], [0, b""])


def test_a_dirty_page_does_not_keep_the_size_of_a_later_committed_write(cluster):
    nodes = cluster.start(2)
    cluster.make_file("f", b"x" * PAGE)
    with opened(*nodes) as (file, theirs):
        os.pwrite(file.fileno(), b"d", 0)
        os.pwritev(file.fileno(), [b"y"], MiB, os.RWF_DSYNC)
        theirs.truncate(2 * PAGE)
        equal(file.seek(0, os.SEEK_END), 2 * PAGE)
    equal((cluster.export / "f").read_bytes(), b"d" + b"x" * (PAGE - 1) + bytes(PAGE))


def test_a_store_is_kept_while_a_long_write_extends_the_file(cluster):
    node, = cluster.start(1)
    cluster.make_file("f", bytes(PAGE))
    with opened(node) as (file,), mmap.mmap(file.fileno(), PAGE) as mapping:
        file.truncate(100)
        mapping[0] = 1
        writing = Child(lambda: os.pwrite(file.fileno(), bytes(32 * MiB), PAGE))
        # fstat() would commit the page, after which the next store faults anyway.
        wait_for("the file to grow", lambda: file.seek(0, os.SEEK_END) > 100)
        mapping[200] = 2
        writing.result()
        os.fsync(file.fileno())
    equal((cluster.export / "f").read_bytes()[:201:100], b"\1\0\2")


@tags("extended")
def test_stores_are_kept_while_a_mapped_file_grows_within_a_page(cluster):
    def keep_storing():
        while True:
            mapping[0] = 1

    node, = cluster.start(1)
    cluster.make_file("f", bytes(PAGE))
    with opened(node) as (file,), mmap.mmap(file.fileno(), PAGE) as mapping:
        step = PAGE // amount(256, soak=512)
        file.truncate(1)
        storing = Child(keep_storing)
        try:
            for size in range(step, PAGE, step):
                file.truncate(size)
                mapping[size - 1] = 2
                mapping.flush()
                equal([size, (cluster.export / "f").read_bytes()[-1]], [size, 2])
        finally:
            os.kill(storing.pid, signal.SIGKILL)
            storing.result(or_signal=signal.SIGKILL)
