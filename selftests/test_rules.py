# SPDX-License-Identifier: GPL-2.0
"""A rule belongs to a directory, whatever path a process reaches that directory by."""
import errno
import os
from pathlib import Path

from lib import storms
from lib.calls import handle_of, open_handle
from lib.checks import Child, counted
from lib.harness import equal, fails_with
from lib.hosts import settle
from lib.system import (CLONE_NEWNS, CLONE_NEWUSER, MS_BIND, MS_REC, MS_REMOUNT, PAGE, MiB, call,
                        mount, umount)
from lib.tags import tags

TAGS = tags("stock")
USER = 1000


def start(cluster, count, rules):
    """The rules are for paths below each node's mount, and are applied after the mount is made."""
    nodes = cluster.start(count, config=storms.SHARED)
    for name in "envs", "home", "other":
        (cluster.export / name).mkdir()
        (cluster.export / name / "f").write_bytes(b"x" * PAGE)
    settle(cluster.export / "other/f")
    cluster.configure(storms.SHARED + "[policy]\n" + "".join(
        f"{node.coop}/{name} = {rule}\n" for node in nodes for name, rule in rules.items()))
    return nodes


def in_container(binds, function):
    """Run the function as an ordinary user, who has made these bind mounts for it."""
    def enter():
        call("unshare", CLONE_NEWUSER | CLONE_NEWNS)
        for source, target in binds:
            mount(source, target, "none", flags=MS_BIND | MS_REC)
        return function()

    return Child(enter, USER).result()


def bound(cluster, node, source, name):
    target = node.home / name
    target.mkdir(exist_ok=True)
    mount(source, target, "none", flags=MS_BIND)
    cluster.undo.callback(umount, target)
    return target


def is_quasi(node, read):
    def pinned_opens():
        stats = node.stats()
        return stats["quasi_loaded"] + stats["quasi_borrowed"] + stats["quasi_reused"]

    before = pinned_opens()
    equal(read(), b"x" * PAGE)
    return pinned_opens() > before


@tags("quick", "debug")
def test_rules_hold_in_a_users_container(cluster):
    nodes = start(cluster, 2, {"envs": "quasi", "home": "unshared"})
    with counted(cluster) as stats:
        for node in nodes:
            in_container([(node.coop / "home", "/mnt")], Path("/mnt/f").read_bytes)
    equal([stats["bytes_server"], stats["bytes_peer"]], [2 * PAGE, 0])
    for node in nodes:
        assert is_quasi(node, lambda: in_container([(node.coop, "/mnt")],
                                                   Path("/mnt/envs/f").read_bytes))
    equal(nodes[1].stats()["quasi_borrowed"], 1)


def test_a_container_changes_nothing_for_the_host(cluster):
    node, = start(cluster, 1, {"envs": "quasi"})
    # The user puts another directory at the path that the rule names.
    assert not is_quasi(node, lambda: in_container([(node.coop / "other", node.coop / "envs")],
                                                   (node.coop / "envs/f").read_bytes))
    assert not is_quasi(node, (node.coop / "other/f").read_bytes)
    in_container([(node.coop / "envs", "/mnt")], Path("/mnt/f").read_bytes)
    with counted(cluster) as stats:
        assert not any((node.coop / f"envs/missing{i}").exists() for i in range(30))
    assert stats["calls"] < 10, stats


def test_rules_hold_in_a_chroot_and_through_bind_mounts(cluster):
    node, = start(cluster, 1, {"envs": "quasi"})

    def read_in_chroot():
        os.chroot(node.coop / "envs")
        return Path("/f").read_bytes()

    assert is_quasi(node, lambda: Child(read_in_chroot).result())
    for i in range(12):
        assert is_quasi(node, (bound(cluster, node, node.coop / "envs", f"b{i}") / "f").read_bytes)


def test_the_deepest_rule_under_any_of_the_administrators_paths_wins(cluster):
    node, = start(cluster, 1, {"": "quasi"})
    target = bound(cluster, node, node.coop / "envs", "a-long-name-for-the-directory")
    node.coopctl("policy", "set", target, "urgent")
    equal([is_quasi(node, (path / "f").read_bytes)
           for path in (target, node.coop / "envs", node.coop / "other")], [False, False, True])


def test_a_rule_stays_with_its_path_when_a_directory_is_renamed(cluster):
    node, = start(cluster, 1, {"envs": "quasi"})
    assert is_quasi(node, (node.coop / "envs/f").read_bytes)
    (node.coop / "envs").rename(node.coop / "old")
    (node.coop / "other").rename(node.coop / "envs")
    equal([is_quasi(node, (node.coop / name / "f").read_bytes) for name in ("old", "envs")],
          [False, True])


def test_a_file_handle_does_not_get_round_unshared(cluster):
    nodes = start(cluster, 2, {"home": "unshared"})
    with counted(cluster) as stats:
        for node in nodes:
            with open(open_handle(node.coop, handle_of(node.nfs / "home/f")), "rb") as file:
                file.read()
    equal([stats["bytes_server"], stats["bytes_peer"]], [2 * PAGE, 0])


def test_a_mount_that_only_a_container_has_used_is_unshared_if_any_path_is(cluster):
    """Such a mount could be anywhere, until the administrator's processes use it."""
    node, = start(cluster, 1, {"home": "unshared"})
    late = Path(node.mount_coopfs(str(node.nfs)))
    for read, unshared in (lambda: in_container([(late, "/mnt")], Path("/mnt/envs/f").read_bytes),
                           1), ((late / "other/f").read_bytes, 0):
        with counted(cluster) as stats:
            read()
        equal(stats["fallback_unshared"], unshared)


def test_a_file_that_is_larger_than_pin_is_read_on_demand(cluster):
    by_rule, by_option = start(cluster, 2, {"envs": "quasi pin 1M"})
    cluster.configure(storms.SHARED, [by_option])
    with fails_with(errno.EINVAL):
        mount("none", by_option.coop, "coopfs", "read=quasi,pin=16777217T", MS_REMOUNT)
    mount("none", by_option.coop, "coopfs", "read=quasi,pin=1M", MS_REMOUNT)
    assert ",pin=1024K" in Path("/proc/self/mounts").read_text()
    cluster.make_pattern("envs/library", 32 * MiB)
    for node in by_rule, by_option:
        assert is_quasi(node, (node.coop / "envs/f").read_bytes)
        with counted(cluster, [node]) as stats, open(node.coop / "envs/library", "rb") as file:
            os.pread(file.fileno(), PAGE, 9 * MiB)
            equal(node.coopctl("status")["bytes_pinned"], 0)
        equal([stats["bytes_server"] + stats["bytes_peer"], stats["quasi_too_large"]], [PAGE, 0])
    equal(by_option.stats()["quasi_borrowed"], 1)
