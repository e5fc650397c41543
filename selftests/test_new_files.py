# SPDX-License-Identifier: GPL-2.0
"""A large file is shared even if it has just been written, renamed or given other attributes."""
import errno
import mmap
import os
import signal
import time

from lib.checks import Child, acting_as, assert_coherent, counted, evict, opened, read_together
from lib.harness import equal, fails_with, note
from lib.system import BLOCK, HELPERS, PAGE, MiB, run
from lib.tags import tags

SIZE = 8 * MiB


def write(path, size=SIZE, seed=1):
    run(HELPERS / "pattern", "write", seed, size, path)


def copies_for(cluster, paths, size=SIZE):
    """Read the paths at once. Returns the copies that the server sent, apart from samples."""
    with counted(cluster) as stats:
        read_together(paths)
    assert_coherent(stats)
    note(f"{stats['sent'] / size:.3f} copies from the server")
    return (stats["bytes_server"] - stats["fetch_sampled"] * BLOCK) / size


@tags("quick", nfs4="stock debug")
def test_a_download_is_read_from_its_writer(cluster, vers):
    writer, *others = cluster.start(4, vers)
    write(writer.coop / "part")
    (writer.coop / "part").chmod(0o444)
    (writer.coop / "part").rename(writer.coop / "f")
    equal(copies_for(cluster, [node.coop / "f" for node in others]), 0)
    assert writer.stats()["bytes_served"] >= SIZE * 0.7


@tags("stock")
def test_each_node_reads_the_shards_of_all(cluster):
    nodes = cluster.start(4)
    for node in nodes:
        write(node.coop / node.name, SIZE // 2)
    paths = [node.coop / other.name for node in nodes for other in nodes]
    assert copies_for(cluster, paths, 2 * SIZE) < 0.1


def test_the_server_is_read_if_the_writer_has_lost_the_file(cluster):
    writer, reader = cluster.start(2)
    write(writer.coop / "f")
    evict(writer.coop / "f")
    equal(copies_for(cluster, [reader.coop / "f"]), 1)
    assert 0 < writer.stats()["serve_missed"] < 16, writer.stats()


@tags(nfs4="stock debug")
def test_changes_of_attributes_keep_the_pages(cluster, vers):
    nodes = cluster.start(3, vers)
    cluster.make_pattern("f", SIZE)
    read_together([node.coop / "f" for node in nodes])
    f, g = nodes[0].coop / "f", nodes[0].coop / "g"
    changes = [lambda: f.chmod(0o444), lambda: os.utime(f, (5, 5)), lambda: os.link(f, g), g.unlink,
               lambda: (f.rename(g), g.rename(f))]
    for change in changes:
        change()
        with counted(cluster) as stats:
            read_together([node.coop / "f" for node in nodes])
        equal([stats["bytes_server"], stats["bytes_peer"]], [0, 0])
    for node in nodes:
        stat = (node.coop / "f").stat()
        equal([stat.st_mode & 0o777, stat.st_mtime, stat.st_nlink], [0o444, 5, 1])


def test_a_chmod_does_not_hide_an_earlier_write_that_bypassed_coopfs(cluster, vers):
    nodes = cluster.start(2, vers)
    cluster.make_pattern("f", SIZE)
    read_together([node.coop / "f" for node in nodes])
    write(cluster.export / "f", seed=2)
    (nodes[0].coop / "f").chmod(0o444)
    read_together([node.coop / "f" for node in nodes], 2)


@tags("stock")
def test_kept_pages_do_not_reach_a_user_who_has_lost_the_right_to_them(cluster):
    """NFS 3 has no open, so its server refuses the descriptors from before the chmod too."""
    nodes = cluster.start(2, "3")
    for node in nodes:
        name = f"for-{node.name}"
        cluster.make_pattern(name, SIZE)
        read_together([each.coop / name for each in nodes])

        def keep_reading():
            with acting_as(1000):
                fd = os.open(node.coop / name, os.O_RDONLY)
            mapped = mmap.mmap(fd, PAGE, prot=mmap.PROT_READ)
            equal(mapped[:8], os.pread(fd, 8, 0))
            (nodes[0].coop / name).chmod(0o600)
            return mapped[:8]

        equal(Child(keep_reading).status(), -signal.SIGBUS)
        (nodes[0].coop / name).chmod(0o644)
        with acting_as(1000), opened(node, name=name, mode="rb") as (file,):
            file.read()
            os.seteuid(0)
            (nodes[0].coop / name).chmod(0o600)
            with fails_with(errno.EACCES):
                os.pread(file.fileno(), 8, 0)


@tags("stock")
def test_readers_wait_for_a_file_that_was_written_past_coopfs(cluster, vers):
    nodes = cluster.start(4, vers)
    write(cluster.export / "f")
    with counted(cluster) as stats:
        os.utime(cluster.export / "f")
        read_together([node.coop / "f" for node in nodes])
    note(f"{stats['settle_waits']} readers waited")
    assert stats["bytes_server"] - stats["fetch_sampled"] * BLOCK < 1.15 * SIZE, stats


@tags("stock")
def test_readers_wait_only_once_for_a_file_that_keeps_changing(cluster):
    node, _ = cluster.start(2)
    write(cluster.export / "f")
    os.truncate(cluster.export / "f", SIZE + PAGE)
    with open(cluster.export / "f", "r+b", 0) as server, opened(node, mode="rb") as (file,):
        def scribble():
            while True:
                os.pwrite(server.fileno(), b"x", SIZE)
                time.sleep(0.01)

        writer = Child(scribble)
        try:
            os.pwrite(server.fileno(), b"x", SIZE)
            os.pread(file.fileno(), 8, 0)
            equal(node.stats()["settle_waits"], 0)
            for pos in range(0, SIZE, MiB):
                equal(os.pread(file.fileno(), MiB, pos), os.pread(server.fileno(), MiB, pos))
        finally:
            os.kill(writer.pid, signal.SIGKILL)
            writer.result(or_signal=signal.SIGKILL)
    assert node.stats()["settle_waits"] <= 1
