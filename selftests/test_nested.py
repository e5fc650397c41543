# SPDX-License-Identifier: GPL-2.0
"""Exports inside exports become submounts, as they do on plain NFS, which is the control.

    top                 each of these three is a filesystem of its own on the server
    top/child
    top/child/dir/deep
"""
import contextlib
import errno
import os
import shutil
import stat
import subprocess
import time
from pathlib import Path

from lib import storms
from lib.calls import handle_of, open_handle
from lib.checks import Child, as_user, assert_coherent, counted, evict, read_together, sent_once
from lib.cluster import each
from lib.harness import equal, fails_with, scaled
from lib.hosts import SERVER_ADDRESS, Server
from lib.system import (HELPERS, MNT_DETACH, MS_BIND, MS_NOEXEC, MS_NOSUID, MS_RDONLY, MS_REMOUNT,
                        MiB, mount, private_mounts, run, tmpfs, umount, wait_for)
from lib.tags import tags

TAGS = tags("stock", "coverage")
DEEP = "child/dir/deep"
TIMEOUT = Path("/sys/module/coopfs/parameters/submount_timeout")
MS_SYNCHRONOUS = 16


@contextlib.contextmanager
def exported(server, fsid, options, *names):
    """Export a new tmpfs at each name. Only the server's own mount namespace sees them."""
    paths = [server.export / name for name in names]
    options = f"{server.EXPORT_OPTIONS},no_root_squash,{options}"
    # With a directory beneath the mount, a client's rmdir() cannot remove the mount point.
    server.admin("sh", "-ec", "\n".join(
        f"mkdir -p {path}/covered; mount -t tmpfs nested {path}; "
        f"exportfs -i -o {options},fsid={number} '*:{path}'"
        for number, path in enumerate(paths, fsid)))
    try:
        yield
    finally:
        server.admin("exportfs", "-u", *(f"*:{path}" for path in paths))
        server.admin("umount", "--lazy", paths[0])


def start(cluster, count, vers="4.2", **settings):
    cluster.undo.enter_context(exported(cluster.server, 10, "crossmnt", "top", "top/child",
                                        f"top/{DEEP}"))
    cluster.undo.callback(cluster.unload)
    nodes = cluster.start(count, vers, export="top", **settings)
    cluster.export = Path(f"/proc/{cluster.server.pid}/root{cluster.export}")
    return nodes


def submounts(top):
    """The mounts below `top`, by their path from there: (type, source, options)."""
    found = {}
    for line in Path("/proc/thread-self/mountinfo").read_text().splitlines():
        (*_, path, flags), (kind, source, options) = line.split()[:6], line.split()[-3:]
        if path.startswith(f"{top}/"):
            found[path.removeprefix(f"{top}/")] = kind, source, set(f"{flags},{options}".split(","))
    return found


def volumes(node):
    return {entry["path"]: entry for entry in node.coopctl("status")["mounts"]}


def remount(node, options):
    mount("none", node.coop, "coopfs", options, MS_REMOUNT)


def is_quasi(node, path):
    before = node.stats()
    path.read_bytes()
    return any(n != before[name] for name, n in node.stats().items() if name.startswith("quasi_"))


@tags(nfs3="quick", nfs4="debug")
def test_crossing_two_deep(cluster, vers):
    node, = start(cluster, 1, vers)
    cluster.make_file(f"{DEEP}/f", b"deep")
    for top in node.coop, node.nfs:
        # Neither a listing nor stat() crosses.
        equal([(entry.name, entry.is_dir()) for entry in os.scandir(top)], [("child", True)])
        before = os.stat(top / "child")
        equal([stat.S_ISDIR(before.st_mode), before.st_dev], [True, os.stat(top).st_dev])
        equal([os.listxattr(top / "child"), submounts(top)], [[], {}])
        equal((top / DEEP / "f").read_bytes(), b"deep")
        equal(len({os.stat(top / name).st_dev for name in ("", "child", DEEP)}), 3)
        equal(os.stat(f"{top}/{DEEP}/../../..").st_dev, os.stat(top).st_dev)
    ours, theirs = submounts(node.coop), submounts(node.nfs)
    equal({name: entry[:2] for name, entry in ours.items()},
          {name: ("coopfs", theirs[name][1]) for name in ("child", DEEP)})
    assert "_netdev" in ours["child"][2]
    equal([(path, entry["volume"], entry["shared"], entry["submount"])
           for path, entry in volumes(node).items()],
          [(str(node.coop / name), f"{SERVER_ADDRESS}:2049", True, bool(name))
           for name in ("", "child", DEEP)])


@tags("slow")
def test_calls_on_a_mount_point_that_has_not_been_crossed(cluster, vers):
    node, = start(cluster, 1, vers)

    def opening(flags):
        return lambda path: os.close(os.open(path, flags))

    calls = [opening(os.O_RDONLY), opening(os.O_WRONLY), opening(os.O_RDONLY | os.O_CREAT),
             opening(os.O_WRONLY | os.O_CREAT | os.O_EXCL), opening(os.O_PATH), os.listdir,
             os.mkdir, os.unlink, os.rmdir, os.statvfs, os.readlink, handle_of,
             lambda path: os.chmod(path, 0o1777), lambda path: os.getxattr(path, "user.none"),
             lambda path: os.rename(path, path.parent / "moved")]

    def outcome(call, mode):
        """The error, or else the submounts. The mounts are new, so the name is not cached."""
        node.unmount_all()
        top = node.mount_nfs(vers, "top")
        top = Path(node.mount_coopfs(top, f"read={mode}") if mode else top)
        try:
            call(top / "child")
        except OSError as error:
            return errno.errorcode[error.errno]
        if (cluster.export / "moved").exists():
            os.rename(cluster.export / "moved", cluster.export / "child")
        return list(submounts(top))

    for number, call in enumerate(calls):
        expected = outcome(call, None)
        for mode in "urgent", "quasi":
            equal([number, mode, outcome(call, mode)], [number, mode, expected])


def test_nodes_share_inside_a_submount(cluster, vers):
    nodes = start(cluster, 3, vers)
    cluster.make_pattern(f"{DEEP}/f", 4 * MiB)
    # The last node mounts the inner export directly.
    direct = Path(nodes[2].mount_coopfs(nodes[2].mount_nfs(vers, f"top/{DEEP}")))
    with sent_once(cluster, 4 * MiB, 3):
        read_together([nodes[0].coop / DEEP / "f", nodes[1].coop / DEEP / "f", direct / "f"])


@tags(nfs3="soak_debug")
def test_a_commit_inside_a_submount_reaches_other_nodes(cluster, vers):
    nodes = start(cluster, 2, vers)
    for name in "fg":
        cluster.make_file(f"child/{name}", bytes(100))
    equal(run(HELPERS / "stale", 20, *(node.coop / "child/f" for node in nodes)).stdout, "0\n")
    stats = cluster.totals()
    assert_coherent(stats)
    assert stats["notices_received"] >= 19, stats
    assert int(run(HELPERS / "stale", 20, *(node.nfs / "child/g" for node in nodes)).stdout)


def test_equal_inode_numbers_are_different_files(cluster, vers):
    nodes = start(cluster, 2, vers, options="volume=nas")
    names = "f", "child/f", f"{DEEP}/f"
    for name in names:
        # tmpfs numbers its inodes in order.
        while (cluster.export / name).touch() or os.stat(cluster.export / name).st_ino < 9:
            (cluster.export / name).unlink()
    for seed, name in enumerate(names):
        cluster.make_pattern(name, MiB, seed)
    for top in nodes[0].coop, nodes[0].nfs:
        equal({os.stat(top / name).st_ino for name in names}, {9})
    with sent_once(cluster, 3 * MiB, 2):
        for node in nodes:
            for seed, name in enumerate(names):
                node.read_pattern(node.coop / name, seed)
    equal([entry["volume"] for entry in volumes(nodes[0]).values()], ["nas"] * 3)


def test_rename_and_link_do_not_cross(cluster, vers):
    node, = start(cluster, 1, vers)
    for top in node.coop, node.nfs:
        (top / "outer").write_text("outer")
        (top / "child/inner").write_text("inner")
        for call in os.rename, os.link:
            for old, new in ("outer", "child/new"), ("child/inner", "new"):
                with fails_with(errno.EXDEV):
                    call(top / old, top / new)
        os.rename(top / "child/inner", top / "child/dir/moved")
        with fails_with(errno.EBUSY):
            os.rmdir(top / "child")
    equal((cluster.export / "child/dir/moved").read_text(), "inner")


def test_flags_are_inherited(cluster, vers):
    node, = start(cluster, 1, vers)
    shutil.copy("/bin/true", cluster.export / DEEP)
    os.mknod(cluster.export / DEEP / "null", stat.S_IFCHR | 0o666, os.makedev(1, 3))
    run(node.coop / DEEP / "true")
    equal((node.coop / DEEP / "null").read_bytes(), b"")

    flags = MS_RDONLY | MS_NOEXEC | MS_NOSUID | MS_SYNCHRONOUS
    strict_nfs = Path(node.mount_nfs(vers, "top", flags=flags))
    over_strict_nfs = Path(node.mount_coopfs(str(strict_nfs)))
    strict = Path(node.mount_coopfs(str(node.nfs)))
    mount("none", strict, "coopfs", "", MS_REMOUNT | flags)
    for top in strict_nfs, over_strict_nfs, strict:
        with fails_with(errno.EROFS):
            (top / DEEP / "new").touch()
        with fails_with(errno.EACCES):
            run(top / DEEP / "true")
        assert "sync" in submounts(top)[DEEP][2]
    assert "nosuid" in submounts(strict)[DEEP][2]

    nfs = node.mount_nfs(vers, "top", "nosharecache")
    late = Path(node.mount_coopfs(str(nfs)))
    node.ns.run("mount", "-i", "-o", "remount,ro", nfs)
    with fails_with(errno.EROFS):
        (late / DEEP / "new").touch()


def test_the_read_mode_is_inherited_and_follows_a_remount(cluster, vers):
    node, = start(cluster, 1, vers, options="read=quasi,versions=2,age=30,statfs=nfs")
    cluster.make_file(f"{DEEP}/f", b"data")
    file = node.coop / DEEP / "f"
    assert is_quasi(node, file)
    assert {"read=quasi", "versions=2", "age=30", "statfs=nfs"} <= submounts(node.coop)[DEEP][2]
    equal([rule["path"] for rule in node.coopctl("policy", "show")], [str(node.coop)])
    other = Path(node.mount_coopfs(str(node.nfs), "read=quasi")) / DEEP / "f"
    assert is_quasi(node, other)

    remount(node, "read=urgent,statfs=coopfs")
    equal([is_quasi(node, file), is_quasi(node, other)], [False, True])
    assert "statfs=nfs" not in submounts(node.coop)[DEEP][2]
    if vers != "3":
        remount(node, "read=strong")
        file.read_bytes()
        equal(node.stats()["strong_opens"], 1)
    # mount(8) repeats the options that it finds in the mount table.
    run("mount", "-i", "-o", "remount,ro", node.coop / DEEP)
    with fails_with(errno.EROFS):
        file.write_bytes(b"")


def test_rules_apply_as_if_there_were_one_mount(cluster, vers):
    node, = start(cluster, 1, vers, options="read=urgent")
    cluster.make_file(f"{DEEP}/f", b"data")
    file = node.coop / DEEP / "f"
    # read= is a rule for the outer mount point: it beats a shorter rule, and loses to a longer one.
    cluster.configure(f"[policy]\n{node.home} = quasi\n")
    assert not is_quasi(node, file)
    node.coopctl("policy", "set", node.coop / "child/dir", "quasi")
    assert is_quasi(node, file)
    with counted(cluster) as stats:
        assert not (file.parent / "missing").exists()
    assert stats["answers_server"], stats
    # Bound elsewhere, the submount keeps its rules.
    bound = node.home / "bound"
    bound.mkdir(exist_ok=True)
    mount(node.coop / DEEP, bound, "none", flags=MS_BIND)
    cluster.undo.callback(umount, bound)
    assert is_quasi(node, bound / "f")


def test_a_submount_gets_the_rules_of_a_renamed_directory(cluster):
    node, = start(cluster, 1, "4.2")
    cluster.make_file(f"{DEEP}/f", b"data")
    cluster.configure(f"[policy]\n{node.coop}/child/ruled = quasi\n")
    assert not is_quasi(node, node.coop / DEEP / "f")
    (node.coop / "child/dir").rename(node.coop / "child/ruled")
    cluster.undo.callback(os.rename, cluster.export / "child/ruled", cluster.export / "child/dir")
    assert is_quasi(node, node.coop / DEEP.replace("dir", "ruled") / "f")
    (node.coop / DEEP).mkdir(parents=True)
    cluster.undo.callback(shutil.rmtree, cluster.export / "child/dir")
    cluster.make_file(f"{DEEP}/f", b"data")
    assert not is_quasi(node, node.coop / DEEP / "f")


@tags(nfs3="soak_debug")
def test_quasi_shares_names_inside_a_submount(cluster, vers):
    a, b = start(cluster, 2, vers, config=storms.SHARED, options=storms.QUASI,
                 nfs_options="actimeo=600")
    names = [f"f{number}" for number in range(10)]
    for name in names:
        (cluster.export / DEEP / name).write_text(name)
    storms.settled(cluster.export / DEEP)

    def look(node):
        equal([os.listdir(node.coop), os.listdir(node.coop / "child/dir")], [["child"], ["deep"]])
        equal(sorted(os.listdir(node.coop / DEEP)), names)
        equal([(node.coop / DEEP / name).read_text() for name in names], names)

    look(a)
    with counted(cluster, [b]) as stats:
        look(b)
    assert stats["answers_peer"], stats
    equal([stats["quasi_borrowed"], stats["bytes_server"]], [len(names), 0])
    # A walk through the mount points costs the server nothing.
    with counted(cluster) as stats:
        for _ in range(50):
            os.stat(b.coop / DEEP / "f0")
    assert stats["calls"] < 10, stats
    assert not (b.coop / DEEP / "new").exists()
    (a.coop / DEEP / "new").touch()
    assert (b.coop / DEEP / "new").exists()
    equal(list(submounts(b.coop)), ["child", DEEP])
    assert_coherent(cluster.totals())


def test_a_chmod_of_the_mount_point_reaches_other_nodes(cluster, vers):
    a, b = start(cluster, 2, vers, config=storms.SHARED, options=storms.QUASI,
                 nfs_options="actimeo=600")
    storms.settled(cluster.export / "child")
    os.listdir(b.coop / "child")
    equal(stat.S_IMODE(os.stat(b.coop / "child").st_mode), 0o1777)
    os.chmod(a.coop / "child", 0o755)
    equal([submounts(a.coop), stat.S_IMODE(os.stat(b.coop / "child").st_mode)], [{}, 0o755])


def test_an_ordinary_user_crosses(cluster, vers):
    node, = start(cluster, 1, vers)
    cluster.make_file("child/secret", b"secret", 0o600)
    cluster.make_file(f"{DEEP}/f", b"data")
    for top in node.coop, node.nfs:
        # This user has namespaces of its own, so the submounts appear only there.
        equal(run("unshare", "-Urmn", "cat", top / DEEP / "f", user=1001, group=1001,
                  extra_groups=[]).stdout, "data")
        equal(submounts(top), {})
        equal(as_user(1000, (top / DEEP / "f").read_bytes), b"data")
        with fails_with(errno.EACCES):
            as_user(1000, (top / "child/secret").read_bytes)
        as_user(1000, (top / "child" / top.name).touch)
        equal(os.stat(cluster.export / "child" / top.name).st_uid, 1000)
    # The submounts belong to the node, although no user was in its network namespace.
    equal(len(volumes(node)), 3)


@tags("slow")
def test_mount_namespaces_share_one_submount(cluster, vers):
    """There are more of them than a notice could reach if each had a super block."""
    # With nosharecache, NFS itself makes a super block for each of them.
    a, b = start(cluster, 2, vers, nfs_options="nosharecache" if vers == "3" else "")
    cluster.make_file("child/f", b"old")
    script = f"exec 3<{b.coop}/child/f; stat -c %d - <&3; head -c1 <&3; echo; read; cat <&3"
    with contextlib.ExitStack() as stack:
        readers = [stack.enter_context(subprocess.Popen(
            ["unshare", "-m", "bash", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            text=True)) for _ in range(20)]
        equal(len({reader.stdout.readline() for reader in readers}), 1)
        equal({reader.stdout.readline() for reader in readers}, {"o\n"})
        equal([submounts(b.coop), len(volumes(b)), b.stats()["bytes_server"]], [{}, 2, 3])
        with open(a.coop / "child/f", "r+b") as file:
            file.write(b"new")
        equal({reader.communicate("\n")[0] for reader in readers}, {"ew"})
    wait_for("the submount to go with its namespaces", lambda: len(volumes(b)) == 1)


def test_an_unused_submount_expires(cluster, vers):
    node, = start(cluster, 1, vers)
    cluster.make_file(f"{DEEP}/f", b"data")
    equal(TIMEOUT.read_text(), "500\n")
    for bad in "-1", "soon", "604801":
        with fails_with(errno.EINVAL):
            TIMEOUT.write_text(bad)
    (node.coop / "child/open").touch()
    with open(node.coop / "child/open"):
        (node.coop / DEEP / "f").read_bytes()
        TIMEOUT.write_text("1")
        wait_for("the inner submount to expire", lambda: DEEP not in submounts(node.coop))
        time.sleep(2.5)
        equal(list(submounts(node.coop)), ["child"])
    wait_for("both volumes to go", lambda: len(volumes(node)) == 1)
    equal(submounts(node.coop), {})

    TIMEOUT.write_text("0")
    equal((node.coop / DEEP / "f").read_bytes(), b"data")
    time.sleep(2.5)
    equal(list(submounts(node.coop)), ["child", DEEP])


@tags(nfs3="debug")
def test_unmounting_the_parent_takes_the_submounts(cluster, vers):
    node, = start(cluster, 1, vers)
    for top in node.coop, node.nfs:
        with open(top / DEEP / "f", "w") as file:
            file.write(top.name)
            with fails_with(errno.EBUSY):
                umount(top)
        equal(list(submounts(top)), ["child", DEEP])
        # A submount can be unmounted by hand, and comes back when it is needed.
        umount(top / DEEP)
        equal((top / DEEP / "f").read_text(), top.name)
        run("umount", top)
        node.mounts.remove(str(top))
        equal(submounts(top), {})
    # No NFS super block is left behind.
    wait_for("NFS to let go",
             lambda: len(node.ns.read("/proc/thread-self/net/nfsfs/volumes").splitlines()) == 1)
    equal(volumes(node), {})


@tags(nfs3="debug")
def test_a_submount_outlives_its_parent_and_the_nfs_mount(cluster, vers):
    node, = start(cluster, 1, vers, options="read=quasi")
    cluster.make_file(f"{DEEP}/f", b"data")
    umount(node.nfs)
    bound = node.home / "bound"
    bound.mkdir(exist_ok=True)
    mount(f"{node.coop}/child/", bound, "none", flags=MS_BIND)
    umount(node.coop)
    node.mounts[:] = [str(bound)]
    assert is_quasi(node, bound / "dir/deep/f")


@tags("debug")
def test_crossings_race_with_unmounts_and_commits(cluster):
    a, b = start(cluster, 2)
    cluster.make_file(f"{DEEP}/f", bytes(8))
    stop = cluster.export / "stop"

    def read(own_namespace):
        """The number in the file only grows, and is never older than the last commit."""
        rounds = 0
        while not rounds or not stop.exists():
            def once():
                if own_namespace:
                    private_mounts()
                least = (cluster.export / "committed").stat().st_size
                assert int.from_bytes((b.coop / DEEP / "f").read_bytes(), "big") >= least
            Child(once).result()
            rounds += 1

    (cluster.export / "committed").touch()
    readers = [Child(lambda own=own: read(own)) for own in (True, True, False)]
    try:
        with open(a.coop / DEEP / "f", "r+b", buffering=0) as file:
            for number in range(1, 20 + scaled(80)):
                os.pwrite(file.fileno(), number.to_bytes(8, "big"), 0)
                os.fsync(file.fileno())
                os.truncate(cluster.export / "committed", number)
                with contextlib.suppress(OSError):
                    umount(b.coop / "child")
    finally:
        stop.touch()
        each(Child.result, readers)


@tags(nfs3="debug")
def test_an_export_that_the_server_removes(cluster, vers):
    node, = start(cluster, 1, vers, nfs_options="actimeo=0")
    with exported(cluster.server, 13, "crossmnt", "top/brief"):
        for top in node.coop, node.nfs:
            equal([os.listdir(top / "brief"), list(submounts(top))], [[], ["brief"]])
    shutil.rmtree(cluster.export / "brief")
    for top in node.coop, node.nfs:
        equal([(top / "brief").exists(), submounts(top)], [False, {}])
    wait_for("the volume to go", lambda: len(volumes(node)) == 1)


def test_file_handles(cluster, vers):
    node, = start(cluster, 1, vers)
    cluster.make_file("child/dir/f", b"data")
    for top in node.coop, node.nfs:
        handles = [handle_of(top / name) for name in ("child/dir/f", "child/dir")]
        umount(top / "child")
        file, directory = (open_handle(top / "child", handle) for handle in handles)
        equal([os.read(file, 9), os.readlink(f"/proc/self/fd/{directory}")],
              [b"data", str(top / "child/dir")])
        os.close(file)
        os.close(directory)


def test_overlays(cluster, vers):
    node, = start(cluster, 1, vers)
    cluster.make_file("child/dir/f", b"data")
    run("modprobe", "overlay")
    scratch = node.home / "scratch"
    tmpfs(scratch)
    cluster.undo.callback(umount, scratch, MNT_DETACH)
    for name in "empty", "merged":
        (scratch / name).mkdir()
    for top in node.coop, node.nfs:
        mount("overlay", scratch / "merged", "overlay", f"lowerdir={top}/child/dir:{scratch}/empty")
        equal((scratch / "merged/f").read_bytes(), b"data")
        with fails_with(errno.EREMOTE):
            os.listdir(scratch / "merged/deep")
        umount(scratch / "merged")


def test_warm_stays_within_one_export(cluster, vers):
    node, = start(cluster, 1, vers)
    for name in "f", "child/f", "child/g":
        cluster.make_file(name, b"data")
    for crossed in [], ["child"]:
        equal([node.coopctl("warm", node.coop)["files"], list(submounts(node.coop))], [1, crossed])
        equal(node.coopctl("warm", node.coop / "child")["files"], 2)


@tags("needs_nfs4")
def test_a_referral(cluster, vers):
    other = cluster.add_server(Server)
    (other.export / "target").mkdir()
    nodes = start(cluster, 3, vers)
    cluster.undo.enter_context(exported(cluster.server, 13, f"refer=/target@{other.address}",
                                        "top/away"))
    cluster.undo.callback(cluster.unload)
    run(HELPERS / "pattern", "write", 1, 4 * MiB, other.export / "target/f")
    storms.settled(other.export / "target")
    cluster.source = other
    for options, name in (("", f"{other.address}:2049"),
                          ("volume=nas,read=quasi", f"nas@{other.address}:2049"),
                          (f"volume={'n' * 250}", None)):
        tops = [Path(node.mount_coopfs(str(node.nfs), options)) for node in nodes[:2]]
        assert stat.S_ISDIR(os.stat(tops[0] / "away").st_mode)
        equal(submounts(tops[0]), {})
        with sent_once(cluster, 4 * MiB, 2):
            read_together([top / "away/f" for top in tops])
        found = volumes(nodes[0])[str(tops[0] / "away")]["volume"]
        assert found == name if name else found.endswith(f"@{other.address}:2049"), found
        for top in tops:
            evict(top / "away/f")
        if not options:
            # The third node has not followed the referral, which is no fault.
            nodes[0].coopctl("doctor")
    nodes[0].read_pattern(nodes[0].nfs / "away/f", 1)
    equal(submounts(tops[0])["away"][1], submounts(nodes[0].nfs)["away"][1])


@tags("needs_nfs4")
def test_a_referral_to_the_address_that_was_mounted(cluster, vers):
    """It must get the name that it has on nodes that mounted another address of the server."""
    node, = start(cluster, 1, vers, options="volume=nas")
    address = cluster.server.address
    cluster.undo.enter_context(exported(cluster.server, 13, f"refer=/top/child@{address}",
                                        "top/back"))
    cluster.undo.callback(cluster.unload)
    cluster.make_file("child/f", b"data")
    equal((node.coop / "back/f").read_bytes(), b"data")
    equal(volumes(node)[str(node.coop / "back")]["volume"], f"nas@{address}:2049")
