# SPDX-License-Identifier: GPL-2.0
"""The bound of quasi on how many bytes of a file have changed."""
import errno
import os
import struct
from pathlib import Path

from lib import netlink
from lib.checks import opened
from lib.harness import equal, fails_with
from lib.netlink import attribute
from lib.release import released_module
from lib.system import COOPCTL, MS_REMOUNT, KiB, mount
from lib.tags import tags

TAGS = tags("stock")
# On NFS 3, a commit has known ranges only if it leaves a block of the file unchanged.
SIZE = 400 * KiB
ANY_VERSIONS = 2**32 - 1


def start(cluster, vers="4.2", rule="", options=""):
    """Returns a writer, and a reader that has a copy of the file f."""
    writer, reader = cluster.start(2, vers, config="lease = 1s", options=options,
                                   nfs_options="actimeo=600")
    # Only the first commit waits for a whole lease. A later one must not return before a slow
    # reader has heard of it.
    cluster.configure("lease = 10s")
    if rule:
        reader.coopctl("policy", "set", reader.coop, *rule.split())
    cluster.make_file("f", bytes(SIZE))
    equal((reader.coop / "f").read_bytes(), bytes(SIZE))
    return writer, reader


def write(node, count, at=0):
    """Commit `count` bytes that each differ from those that were there."""
    with opened(node) as (file,):
        old = os.pread(file.fileno(), count, at).ljust(count, b"\0")
        os.pwrite(file.fileno(), bytes(byte + 1 for byte in old), at)


def assert_keeps(cluster, reader, copy):
    assert (cluster.export / "f").read_bytes() != copy
    calls, reused = reader.nfs_calls(), reader.stats()["quasi_reused"]
    equal((reader.coop / "f").read_bytes(), copy)
    equal([reader.nfs_calls() - calls, reader.stats()["quasi_reused"] - reused], [0, 1])


def assert_reloads(cluster, reader):
    """Returns the new copy."""
    reused = reader.stats()["quasi_reused"]
    copy = (reader.coop / "f").read_bytes()
    equal(copy, (cluster.export / "f").read_bytes())
    equal(reader.stats()["quasi_reused"], reused)
    # A new version ends the older answers, so the next open asks for the permission once more.
    equal([(reader.coop / "f").read_bytes(), reader.stats()["quasi_reused"]], [copy, reused + 1])
    return copy


@tags(nfs4="quick debug")
def test_commits_add_up_to_the_bound(cluster, vers):
    writer, reader = start(cluster, vers, rule="quasi changed 100B")
    copy = bytes(SIZE)
    for _ in range(2):
        for count, at in (60, 0), (39, 300 * KiB), (1, 0):
            write(writer, count, at)
            assert_keeps(cluster, reader, copy)
        write(writer, 1)
        copy = assert_reloads(cluster, reader)


def test_a_percentage_counts_bytes_that_are_cut_or_added(cluster):
    writer, reader = start(cluster, options="read=quasi,changed=1%")
    os.truncate(writer.coop / "f", SIZE - 3 * KiB)
    # The hole before this byte counts too, which brings the sum to the bound of 4 KiB.
    write(writer, 1, SIZE - 2 * KiB - 1)
    assert_keeps(cluster, reader, bytes(SIZE))
    equal((reader.coop / "f").stat().st_size, SIZE)
    os.truncate(writer.coop / "f", SIZE - 2 * KiB + 1)
    equal((reader.coop / "f").stat().st_size, SIZE - 2 * KiB + 1)
    assert_reloads(cluster, reader)


def test_what_cannot_be_counted_is_over_any_bound(cluster):
    writer, reader = start(cluster, rule="quasi changed 1T")
    write(writer, 1)
    assert_keeps(cluster, reader, bytes(SIZE))
    (writer.coop / "f").chmod(0o600)
    copy = assert_reloads(cluster, reader)
    equal((reader.coop / "f").stat().st_mode & 0o777, 0o600)

    # The commit after a write that bypassed coopfs gives that write away.
    with open(cluster.export / "f", "r+b") as file:
        file.write(b"bypass")
    assert_keeps(cluster, reader, copy)
    write(writer, 1)
    assert_reloads(cluster, reader)

    assert not (reader.coop / "new").exists()
    (writer.coop / "new").touch()
    assert (reader.coop / "new").exists()


def test_every_bound_that_is_given_binds(cluster):
    writer, reader = start(cluster, options="read=quasi,versions=1,changed=1K")
    write(writer, KiB)
    assert_keeps(cluster, reader, bytes(SIZE))
    write(writer, 1)
    copy = assert_reloads(cluster, reader)
    write(writer, 1)
    assert_keeps(cluster, reader, copy)
    write(writer, 1)
    copy = assert_reloads(cluster, reader)

    # A new bound applies to the copy that is there.
    write(writer, 2)
    assert_keeps(cluster, reader, copy)
    mount("none", reader.coop, "coopfs", "read=quasi,changed=1", MS_REMOUNT)
    assert_reloads(cluster, reader)


def test_the_bound_is_shown_as_it_was_set(cluster):
    node, = cluster.start(1, config="[policy]\n/a = quasi changed 5% versions 3")
    for given, shown in (("changed=1t", f"versions={ANY_VERSIONS},age=60,changed={2**40}"),
                         ("changed=1K,changed=100%,versions=0", "versions=0,age=60,changed=100%")):
        mount("none", node.coop, "coopfs", f"read=quasi,{given}", MS_REMOUNT)
        assert f"read=quasi,{shown} " in Path("/proc/self/mounts").read_text()

    def set_rule(*bounds):
        rule = attribute(1, b"/b\0") + attribute(2, struct.pack("I", 1)) + b"".join(bounds)
        return netlink.error(netlink.request(node.ns, netlink.POLICY_SET, [
            attribute(netlink.FD, struct.pack("I", fd)), attribute(netlink.RULE | 0x8000, rule)]))

    def size(value):
        return attribute(netlink.RULE_CHANGED_BYTES, struct.pack("Q", value))

    def percent(value):
        return attribute(netlink.RULE_CHANGED_PERCENT, struct.pack("I", value))

    fd = os.open(node.coop, os.O_PATH)
    try:
        for bad in size(0), size(2**40 + 1), percent(0), percent(101):
            equal(set_rule(bad), errno.ERANGE)
        equal([set_rule(size(1), percent(1)), set_rule(size(2**33))], [errno.EINVAL, 0])
    finally:
        os.close(fd)
    equal([line.split(None, 2)[1:] for line in
           node.ns.run(COOPCTL, "policy", "show").stdout.splitlines()[1:]],
          [["mount", "quasi versions 0 age 1min changed 100%"],
           ["file", "quasi versions 3 age 1min changed 5%"],
           ["set", f"quasi versions {ANY_VERSIONS} age 1min changed 8G"]])


@tags("extended", "needs_release", "soak_stock")
def test_an_old_module_refuses_the_bound(cluster):
    cluster.load(released_module())
    node, = cluster.hosts(1)
    cluster.mount([node])
    rule = node.coopctl("policy", "set", node.coop, "quasi", "versions", "2")
    for bound in "1M", "5%":
        done = node.ns.run(COOPCTL, "policy", "set", node.coop, "quasi", "changed", bound,
                           check=False)
        assert done.returncode and "the loaded module is older than coopctl" in done.stderr, done
    with fails_with(errno.EINVAL):
        mount("none", node.coop, "coopfs", "read=quasi,changed=1M", MS_REMOUNT)
    equal(node.coopctl("policy", "show"), [{**rule, "source": "set"}])
