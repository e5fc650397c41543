# SPDX-License-Identifier: GPL-2.0
"""Under quasi, one node asks the server for names, attributes and access, and the others do not."""
import contextlib
import errno
import os
import stat
import struct
import threading
import time
from pathlib import Path

from lib import storms, wire
from lib.checks import Child, as_user, assert_coherent, counted, read_together
from lib.cluster import each
from lib.harness import amount, equal, fails_with, note, scaled
from lib.hosts import settle
from lib.storms import QUASI, SHARED, rush
from lib.system import KiB, MiB, run, wait_for
from lib.tags import tags

TAGS = tags("coverage")

# A short lease keeps the first commit from waiting long, and makes subscriptions be renewed.
BRISK = SHARED + "lease = 1s\n"


def start(cluster, count, vers="4.2", config=BRISK, options=QUASI, **more):
    return cluster.start(count, vers, config=config, options=options, **more)


def calls(nodes):
    return sum(node.nfs_calls() for node in nodes)


def one_asks(cluster, count, vers, work, *size):
    """Assert that all the nodes together make at most 1.5 times the calls of one plain NFS client,
    and none on a second run.
    """
    nodes = start(cluster, count, vers, SHARED)
    command = work(cluster.export / "work", *size)
    paths = [node.coop / "work" for node in nodes]
    cold, warm = (rush(cluster, command, paths)[1] for _ in range(2))
    stats = cluster.totals()
    cluster.unload()
    plain, = cluster.start(1, vers)
    alone = rush(cluster, command, [plain.nfs / "work"])[1]
    note(f"{cold} calls, then {warm}; one plain client makes {alone}")
    assert_coherent(stats)
    assert cold <= 1.5 * alone and not warm and stats["answers_peer"], stats
    return stats


@tags("stock", nfs4="debug")
def test_a_storm(cluster, vers):
    files = 20 + scaled(80)
    stats = one_asks(cluster, 8, vers, storms.small_files, files, 30)
    equal([stats["quasi_loaded"], stats["quasi_borrowed"]], [files, 7 * files])
    equal([stats["bytes_server"], stats["bytes_peer"]], [files * 8 * KiB, 7 * files * 8 * KiB])


@tags("stock")
def test_a_storm_in_two_levels_after_the_answers_have_grown_old(cluster):
    """Signposts to old answers can make nodes wait for each other in a circle."""
    nodes = start(cluster, 6, config=BRISK + "[topology]\narity = 3", options="read=quasi,age=2")
    command = storms.small_files(cluster.export / "work", 20, 5)
    for _ in range(2):
        with counted(cluster) as stats:
            rush(cluster, command, [node.coop / "work" for node in nodes])
        assert_coherent(stats)
        assert stats["quasi_loaded"] >= 20 and stats["quasi_borrowed"], stats
        time.sleep(2)


@tags("stock", "soak_debug")
def test_a_name_that_is_looked_up_again_costs_no_listing(cluster):
    node, = start(cluster, 1)
    other = Path(node.mount_coopfs(str(node.nfs), QUASI))
    for name in "fg":
        cluster.make_file(name, b"")
    assert (node.coop / "f").exists() and (other / "g").exists()
    before = calls([node])
    assert (node.coop / "g").exists()
    equal(calls([node]), before)


@tags("stock")
def test_ls(cluster, vers):
    one_asks(cluster, 3, vers, storms.ls, 3)


@tags("stock")
def test_libraries(cluster):
    one_asks(cluster, 3, "4.2", storms.libraries)


def describe(top):
    def metadata(path):
        st = os.lstat(path)
        return (st.st_mode, st.st_ino, st.st_nlink, st.st_uid, st.st_gid, st.st_size, st.st_rdev,
                st.st_blocks, st.st_mtime_ns, st.st_ctime_ns,
                stat.S_ISLNK(st.st_mode) and os.readlink(path),
                stat.S_ISREG(st.st_mode) and open(path, "rb").read())

    return {entry.name: (entry.inode(), entry.is_dir(follow_symlinks=False), metadata(entry.path))
            for entry in os.scandir(os.fsencode(top))}


@tags(nfs4="quick")
def test_a_peer_tells_what_the_server_would(cluster, vers):
    first, second = start(cluster, 2, vers)
    top = cluster.export / "d"
    (top / "sub").mkdir(parents=True)
    for i, name in enumerate([b"a b", b"line\nbreak", b"\xff\xfe", b"-" * 255, b"empty"]):
        (top / os.fsdecode(name)).write_bytes(os.urandom([1, 4096, 256 * KiB, MiB + 1, 0][i]))
    os.chown(top / "a b", 1234, 5678)
    os.utime(top / "a b", ns=(1, 4 * 10**18))
    os.link(top / "a b", top / "hard")
    os.symlink(b"\xff" + b"x/" * 1000, top / "link")
    os.mkfifo(top / "fifo")
    os.mknod(top / "device", stat.S_IFCHR | 0o600, os.makedev(300, 70000))
    storms.settled(top)
    expected = describe(top)
    equal(describe(first.coop / "d"), expected)
    before = calls([second])
    equal(describe(second.coop / "d"), expected)
    assert not any(os.path.lexists(second.coop / f"d/missing{i}") for i in range(20))
    equal(calls([second]), before)
    with fails_with(errno.ENAMETOOLONG):
        os.stat(second.coop / "d" / ("x" * 256))
    # coopfs has given NFS only handles, so NFS must not treat any other attribute as cached.
    equal(describe(second.nfs / "d"), expected)


def test_a_file_opened_from_a_peer_runs_locks_and_is_written(cluster, vers):
    first, second = start(cluster, 2, vers)
    cluster.make_file("echo", open("/bin/echo", "rb").read(), 0o755)
    cluster.make_pattern("large", 5 * MiB + 1)
    cluster.make_file("f", b"old")
    for node in first, second:
        before = calls([node])
        equal(run(node.coop / "echo", "hello").stdout, "hello\n")
        read_together([node.coop / "large"], 1, "-m")
        equal((node.coop / "f").read_bytes(), b"old")
        with fails_with(errno.EACCES):
            os.execv(node.coop / "f", ["f"])
    equal([calls([second]), second.stats()["quasi_borrowed"]], [before, 3])
    with open(second.coop / "f", "rb") as file:
        os.lseek(file.fileno(), 0, os.SEEK_END)
        with open(second.coop / "f", "ab") as writer:
            writer.write(b"er")
    equal([(node.coop / "f").read_bytes() for node in (first, second)], [b"older"] * 2)


@tags(nfs3="quick")
def test_changes_are_seen_everywhere_at_once(cluster, vers):
    nodes = start(cluster, 3, vers)
    for name in "de":
        (cluster.export / name).mkdir()
    settle(cluster.export)

    def view(top):
        found = {name: sorted(os.listdir(top / name)) for name in "de"}
        for name in "d/f", "d/g", "e/g", "d/link", "d/sub", "d/hard":
            if os.path.lexists(top / name):
                st = os.lstat(top / name)
                found[name] = st.st_mode, st.st_uid, st.st_size, st.st_nlink, st.st_ctime_ns
        return found

    for i, change in enumerate([
            lambda at: (at / "d/f").write_text("one"),
            lambda at: os.chmod(at / "d/f", 0o600),
            lambda at: os.chown(at / "d/f", 7, 7),
            lambda at: os.truncate(at / "d/f", 1),
            lambda at: os.link(at / "d/f", at / "d/hard"),
            lambda at: os.rename(at / "d/f", at / "d/g"),
            lambda at: os.symlink("g", at / "d/link"),
            lambda at: os.mkdir(at / "d/sub"),
            lambda at: os.chmod(at / "d/sub", 0o700),
            lambda at: os.rename(at / "d/g", at / "e/g"),
            lambda at: os.unlink(at / "d/hard"),
            lambda at: os.rename(at / "d/link", at / "e/g"),
            lambda at: os.rmdir(at / "d/sub")]):
        change(nodes[i % 3].coop)
        equal([view(node.coop) for node in nodes], [view(cluster.export)] * 3)
    stats = cluster.totals()
    assert_coherent(stats)
    assert stats["answers_peer"] and stats["metadata_commits"], stats


def test_link_is_judged_by_the_present_owner(cluster, vers):
    """Under fs.protected_hardlinks, the VFS decides this from the inode alone."""
    changer, knows_names, knows_listing = start(cluster, 3, vers)
    protection = Path("/proc/sys/fs/protected_hardlinks")
    cluster.undo.callback(protection.write_text, protection.read_text())
    protection.write_text("1")
    for directory in "from", "to":
        (cluster.export / directory).mkdir()
        (cluster.export / directory).chmod(0o777)
    names = "file", "symlink"
    (cluster.export / "from/symlink").symlink_to("file")
    cluster.make_file("from/file", b"", 0o600)
    os.listdir(knows_listing.coop / "from")
    for name in names:
        os.lstat(knows_names.coop / "from" / name)

    def link(node, name, uid):
        as_user(uid, lambda: os.link(node.coop / "from" / name, node.coop / f"to/{name}{uid}",
                                     follow_symlinks=False))

    for uid, node in enumerate([knows_listing, knows_names, knows_listing], 1000):
        for name in names:
            os.lchown(changer.coop / "from" / name, uid, uid)
            with fails_with(errno.EPERM):
                link(node, name, uid - 1)
            link(node, name, uid)
    assert cluster.totals()["answers_peer"]


@tags(nfs4="stock soak_debug")
def test_a_symlink_is_judged_by_the_present_mode_of_its_directory(cluster, vers):
    """Under fs.protected_symlinks, the VFS decides this from the directory's inode alone."""
    changer, follower = start(cluster, 2, vers)
    protection = Path("/proc/sys/fs/protected_symlinks")
    cluster.undo.callback(protection.write_text, protection.read_text())
    protection.write_text("1")
    (cluster.export / "d").mkdir()
    (cluster.export / "d").chmod(0o777)
    cluster.make_file("d/file", b"x")
    as_user(1000, lambda: (changer.coop / "d/link").symlink_to("file"))
    equal(as_user(1001, (follower.coop / "d/link").read_bytes), b"x")
    (changer.coop / "d").chmod(0o1777)
    with fails_with(errno.EACCES):
        as_user(1001, (follower.coop / "d/link").read_bytes)


@tags(nfs4="stock soak_debug")
def test_what_was_replaced_on_the_server_can_be_opened(cluster, vers):
    """The answers still name the old file, of which the node has no copy."""
    node, _ = start(cluster, 2, vers)
    for name in "f", "d", "e":
        (cluster.export / f"in-{name}").mkdir()
    (cluster.export / "in-d/d").mkdir()
    (cluster.export / "in-e/e").mkdir()
    cluster.make_file("in-f/f", b"old")
    for name in "in-f/f", "in-d/d":
        os.stat(node.coop / name)
    os.close(os.open(node.coop / "in-e/e", os.O_RDONLY))
    for name in "in-d/d", "in-e/e":
        (cluster.export / "new/inside").mkdir(parents=True)
        os.rename(cluster.export / "new", cluster.export / name)
    cluster.make_file("new", b"new")
    os.rename(cluster.export / "new", cluster.export / "in-f/f")
    equal((node.coop / "in-f/f").read_bytes(), b"new")
    equal(os.listdir(node.coop / "in-d/d"), ["inside"])
    # This open asks nobody, and as on NFS, nothing repeats a readdir() that finds a stale handle.
    with contextlib.suppress(OSError):
        os.listdir(node.coop / "in-e/e")
    equal(os.listdir(node.coop / "in-e/e"), ["inside"])


@tags("stock")
def test_a_directory_that_was_under_quasi_is_checked_at_each_open(cluster):
    node, = start(cluster, 1, "3", nfs_options="actimeo=600")
    (cluster.export / "d").mkdir()
    settle(cluster.export / "d")
    os.stat(node.coop / "d")
    node.coopctl("policy", "set", node.coop, "urgent")
    for _ in range(3):
        equal([os.stat(node.coop / "d").st_nlink, os.listdir(node.coop / "d")], [2, []])
    (cluster.export / "d/f").touch()
    equal(os.listdir(node.coop / "d"), ["f"])


@tags("stock", "soak_debug")
def test_versions_give_slack_but_not_for_a_nodes_own_changes(cluster):
    writer, reader = start(cluster, 2, options="read=quasi,versions=2,age=300")
    (cluster.export / "d").mkdir()
    settle(cluster.export)
    seen = [os.listdir(reader.coop / "d")]
    for i in range(3):
        os.mkdir(writer.coop / f"d/{i}")
        equal(len(os.listdir(writer.coop / "d")), i + 1)
        seen.append(os.listdir(reader.coop / "d"))
    equal([len(names) for names in seen], [0, 0, 0, 3])


@tags(nfs4="stock soak_debug")
def test_the_server_decides_changes(cluster, vers):
    node, = start(cluster, 1, vers)
    names = ["exclusive", "removed", "renamed", "directory", "kept"]
    assert not any(os.path.exists(top / name) for name in names for top in (node.nfs, node.coop))
    for name in names:
        (cluster.export / name).write_text("theirs")
    assert not any(os.path.exists(node.coop / name) for name in names)
    os.unlink(node.coop / "removed")
    os.rename(node.coop / "renamed", node.coop / "new")
    with fails_with(errno.EEXIST):
        os.open(node.coop / "exclusive", os.O_CREAT | os.O_EXCL)
    with fails_with(errno.EEXIST):
        os.mkdir(node.coop / "directory")
    with open(node.coop / "kept", "a") as file:
        file.write("!")
    equal([(node.coop / name).read_text() for name in ("exclusive", "new", "kept")],
          ["theirs", "theirs", "theirs!"])
    (cluster.export / "new").rename(cluster.export / "gone")
    os.close(os.open(node.coop / "new", os.O_CREAT | os.O_EXCL))
    equal((cluster.export / "new").read_text(), "")


@tags("stock")
def test_passing_an_answer_on_never_renews_it(cluster):
    age = 6
    nodes = start(cluster, 3, options=f"read=quasi,age={age}")
    cluster.make_file("f", b"old")

    def view(node):
        return os.path.exists(node.coop / "new"), (node.coop / "f").read_bytes()

    equal(view(nodes[0]), (False, b"old"))
    asked = time.monotonic()
    cluster.make_file("f", b"new")
    cluster.make_file("new", b"")
    equal(view(nodes[1]), (False, b"old"))
    time.sleep(max(0, asked + age - time.monotonic()))
    equal([view(node) for node in nodes[::-1]], [(True, b"new")] * 3)


@tags("stock", "soak_debug")
def test_what_stat_has_shown_is_not_taken_back(cluster):
    node, = start(cluster, 1)
    (cluster.export / "d").mkdir()
    cluster.make_file("d/f", b"old")
    equal([os.listdir(node.coop / "d"), (node.coop / "d/f").read_bytes()], [["f"], b"old"])
    cluster.make_file("d/f", b"newer")
    cluster.make_file("d/g", b"")
    # This makes only the top directory's listing stale. Its next listing carries the attributes of
    # d.
    os.mkdir(node.coop / "other")
    os.listdir(node.coop)
    equal(os.stat(node.coop / "d").st_mtime_ns, os.stat(cluster.export / "d").st_mtime_ns)
    equal(sorted(os.listdir(node.coop / "d")), ["f", "g"])
    equal([os.stat(node.coop / "d/f").st_size, (node.coop / "d/f").read_bytes()], [5, b"newer"])


@tags("stock")
def test_a_commit_between_two_subscriptions_is_seen(cluster):
    writer, reader = start(cluster, 2)
    for name in "fg":
        cluster.make_file(name, b"")
    assert not any(os.stat(reader.coop / name).st_uid for name in "fg")
    # The first wait ends the subscription, and the second ends the root's record of the commit.
    time.sleep(2.5)
    os.chown(writer.coop / "f", 7, 7)
    time.sleep(4.5)
    with counted(cluster) as stats:
        equal([os.stat(reader.coop / name).st_uid for name in "fg"], [7, 0])
    equal([reader.stats()["notices_received"], stats["answers_server"]], [0, 1])


@tags("stock", "soak_debug")
def test_a_second_mount_sees_the_nodes_own_changes(cluster):
    options = "read=quasi,versions=5,age=300"
    node, = start(cluster, 1, options=options)
    other = Path(node.mount_coopfs(str(node.nfs), options))
    cluster.make_file("f", b"old")
    equal([(other / "new").exists(), (other / "f").read_bytes()], [False, b"old"])
    (node.coop / "new").touch()
    (node.coop / "f").write_bytes(b"new")
    equal([(other / "new").exists(), (other / "f").read_bytes()], [True, b"new"])


def test_a_file_removed_while_open_leaves_the_listing_in_the_end(cluster):
    node, = start(cluster, 1, "3")
    (node.coop / "d").mkdir()
    with open(node.coop / "d/f", "w"):
        os.unlink(node.coop / "d/f")
        equal([name[:4] for name in os.listdir(node.coop / "d")], [".nfs"])
    wait_for("NFS to remove it", lambda: not os.listdir(cluster.export / "d"))
    equal(os.listdir(node.coop / "d"), [])


@tags("stock", "soak_stock", nfs4="debug")
def test_a_file_replaced_by_rename_is_read_whole(cluster, vers):
    writer, *readers = start(cluster, 3, vers)
    cluster.make_file("f", bytes(12 * KiB))
    over, rounds = threading.Event(), amount(80, 250)

    def replace():
        try:
            for i in range(1, rounds + 1):
                (writer.coop / "new").write_bytes(bytes([i]) * (12 * KiB + i))
                os.rename(writer.coop / "new", writer.coop / "f")
                # An open waits a second for the version that a rename makes to settle.
                if i % (rounds // 3) == 0:
                    equal((readers[0].coop / "f").read_bytes()[0], i)
        finally:
            over.set()

    def read(node):
        seen = set()
        while not over.is_set():
            try:
                data = (node.coop / "f").read_bytes()
            except OSError as error:
                equal(error.errno, errno.ESTALE)
                continue
            equal(data, data[:1] * (12 * KiB + data[0]))
            seen.add(data[0])
        return seen

    results = each(lambda job: job(), [replace, *(lambda n=n: read(n) for n in readers)])
    assert all(len(seen) > 1 for seen in results[1:]), results


def make_large_directory(cluster, count):
    (cluster.export / "d").mkdir()
    for i in range(count):
        os.mknod(f"{cluster.export}/d/{i}")
    settle(cluster.export / "d")
    return sorted(map(str, range(count)))


def list_and_look_up(directory):
    """List a directory, and look up one name in ten on the way."""
    return sorted(entry.name for entry in os.scandir(directory)
                  if int(entry.name) % 10 or entry.stat())


@tags("stock")
def test_a_large_directory_comes_without_attributes_until_they_are_used(cluster, vers):
    nodes = first, second = start(cluster, 2, vers)
    count = 16000
    expected = make_large_directory(cluster, count)
    for node in nodes:
        equal(sorted(os.listdir(node.coop / "d")), expected)
    equal(second.stats()["answers_server"], 0)
    # One reply holds over 1,000 of these names, but fewer than 500 with their attributes.
    chunks = first.stats()["answers_server"]
    assert chunks < count / 550, chunks

    before = calls(nodes)
    for node in nodes:
        assert all(os.path.isfile(f"{node.coop}/d/{i}") for i in range(0, count, 23))
    made = calls(nodes) - before
    note(f"{chunks} answers for the listing, then {made} calls for the lookups")
    assert made < count / 50
    equal(second.stats()["answers_server"], 0)


@tags("stock", "soak_stock", nfs4="debug")
def test_a_large_directory_that_changes(cluster, vers):
    first, second = start(cluster, 2, vers)
    count = amount(8000, 100000)
    expected = make_large_directory(cluster, count)
    equal(list_and_look_up(first.coop / "d"), expected)
    equal(list_and_look_up(second.coop / "d"), expected)
    with counted(cluster) as stats:
        assert all(os.path.exists(f"{second.coop}/d/{i}") == (i < count)
                   for i in range(0, 2 * count, 101))
    equal([stats["answers_server"], second.stats()["answers_server"]], [0, 0])

    names, before = [], calls([first])
    for entry in os.scandir(first.coop / "d"):
        names.append(entry.name)
        if len(names) % 200 == 0:
            os.mkdir(second.coop / f"d/new{len(names)}")
    equal(sorted(name for name in names if name.isdigit()), expected)
    equal(len(set(names)), len(names))
    assert calls([first]) - before < count / 50
    assert first.coopctl("status")["bytes_answers"] < 600 * count


def test_seeking_in_a_listing(cluster, vers):
    node, = start(cluster, 1, vers)
    (cluster.export / "d").mkdir()
    for i in range(50):
        (cluster.export / f"d/{i}").touch()
    run("perl", "-e", """
        opendir D, $ARGV[0] or die; readdir D for 1..20; $at = telldir D; @rest = readdir D;
        seekdir D, $at; "@rest" eq join " ", readdir D or die "seek";
        mkdir "$ARGV[0]/new"; rewinddir D; @all = readdir D; @all == 53 or die "@all"
        """, node.coop / "d")


def test_acls(cluster):
    first, second = start(cluster, 2, "3")
    entries = (1, 6, -1), (2, 4, 1000), (4, 0, -1), (16, 4, -1), (32, 0, -1)
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    (cluster.export / "d").mkdir()
    cluster.make_file("f", b"x", 0o600)
    for name, kind in ("f", "access"), ("d", "default"):
        with fails_with(errno.ENODATA):
            os.getxattr(second.coop / name, f"system.posix_acl_{kind}")
        os.setxattr(first.coop / name, f"system.posix_acl_{kind}", acl)
        equal([os.getxattr(node.coop / name, f"system.posix_acl_{kind}")
               for node in (first, second)], [acl] * 2)
    equal(as_user(1000, (second.coop / "f").read_bytes), b"x")
    with fails_with(errno.EACCES):
        as_user(1001, (second.coop / "f").read_bytes)


@tags(nfs4="stock soak_debug")
def test_answers_for_one_user_are_refused_to_another(cluster, vers):
    nodes = start(cluster, 2, vers)
    for name, mode in ("private", 0o700), ("blind", 0o711), ("group", 0o750):
        (cluster.export / name).mkdir(mode)
        cluster.make_file(f"{name}/f", b"x")
        os.chown(cluster.export / name, 1000, 2000)
    cluster.make_file("secret", b"x", 0o600)
    os.chown(cluster.export / "secret", 1000, 1000)
    settle(cluster.export / "secret")

    def abilities(top):
        def can(action, path):
            try:
                return bool(action(top / path))
            except PermissionError:
                return False

        return [can(os.listdir, "private"), can(os.stat, "private/f"), can(os.listdir, "blind"),
                can(open, "secret"), can(open, "group/f"), can(open, "blind/f")]

    def in_the_group(top):
        os.setgroups([2000])
        os.setuid(1001)
        return abilities(top)

    for node in nodes:
        before = calls([node])
        equal(as_user(1000, lambda: abilities(node.coop)), [True] * 6)
        assert (calls([node]) > before) == (node is nodes[0])
        equal(as_user(1001, lambda: abilities(node.coop)), [False] * 5 + [True])
        equal(Child(lambda: in_the_group(node.coop)).result(), [False] * 4 + [True] * 2)
    os.chmod(nodes[0].coop / "blind/f", 0o600)
    os.chmod(nodes[0].coop / "private", 0)
    equal(as_user(1000, lambda: abilities(nodes[1].coop)), [False, False, True, True, True, False])


@tags(nfs4="stock soak_debug")
def test_a_user_squashed_on_one_node_is_refused_there(cluster, vers):
    cluster.undo.enter_context(cluster.server.trusting(cluster.hosts(1)[0]))
    trusted, squashed = start(cluster, 2, vers, config="", export="squashed")
    (cluster.export / "private").mkdir(0o700)
    cluster.make_file("secret", b"x", 0o600)
    cluster.make_file("public", b"y")
    equal([(trusted.coop / name).read_bytes() for name in ("secret", "public")], [b"x", b"y"])
    equal(os.listdir(trusted.coop / "private"), [])
    equal((squashed.coop / "public").read_bytes(), b"y")
    for action, name in (open, "secret"), (os.listdir, "private"):
        with fails_with(errno.EACCES):
            action(squashed.coop / name)
    stats = squashed.stats()
    assert stats["answers_peer"] and not stats["bytes_server"], stats


def test_rules_say_which_names_are_shared(cluster):
    nodes = start(cluster, 2, options="")
    for name in "quasi", "quasi/urgent", "other":
        (cluster.export / name).mkdir()
        cluster.make_file(f"{name}/f", b"x")
    for node in nodes:
        node.coopctl("policy", "set", node.coop / "quasi", "quasi")
        node.coopctl("policy", "set", node.coop / "quasi/urgent", "urgent")
        equal(sorted(os.listdir(node.coop / "quasi")), ["f", "urgent"])
        equal((node.coop / "quasi/f").read_bytes(), b"x")
    equal(node.stats()["quasi_borrowed"], 1)
    for _ in range(2):
        before = calls([node])
        assert not any((node.coop / f"quasi/missing{i}").exists() for i in range(30))
        assert calls([node]) - before < 5
    before = calls([node])
    assert not any((node.coop / f"other/missing{i}").exists() for i in range(30))
    assert calls([node]) - before >= 30
    for name in "quasi", "quasi/urgent", "other":
        os.listdir(node.coop / name)
        (cluster.export / name / "new").touch()
        equal("new" in os.listdir(node.coop / name), name != "quasi")
    node.coopctl("policy", "unset", node.coop / "quasi")
    assert "new" in os.listdir(node.coop / "quasi") and (node.coop / "quasi/new").exists()


@tags("stock")
def test_urgent_asks_no_more_than_plain_nfs(cluster, vers):
    ours, plain = start(cluster, 2, vers, SHARED, "", nfs_options="actimeo=600")
    command = storms.small_files(cluster.export / "work", 30, 10)
    for _ in range(2):
        with counted(cluster) as stats:
            made = rush(cluster, command, [ours.coop / "work"])[1]
        usual = rush(cluster, command, [plain.nfs / "work"])[1]
        note(f"{made} calls, of which {stats['version_checks']} checks; plain NFS makes {usual}")
        assert made - stats["version_checks"] <= usual and not stats["answers_server"], stats


def test_a_dead_node_costs_one_wait(cluster):
    first, second, dead = start(cluster, 3, config=SHARED + "timeout = 1s")
    command = storms.small_files(cluster.export / "work", 20, 5)
    rush(cluster, command, [dead.coop / "work"])
    with cluster.unplugged(dead):
        for node in first, second:
            rush(cluster, command, [node.coop / "work"])
            equal(node.peers()[dead.address]["failures"], 1)
    assert second.stats()["quasi_borrowed"]


def test_malformed_answers_are_refused(cluster):
    node, host = cluster.hosts(2)
    start(cluster, [node])
    cluster.nodes = [node, host]
    cluster.configure(BRISK, [node])
    cluster.nodes = [node]
    command = storms.small_files(cluster.export / "work", 40, 5)

    def handle(conn, frame):
        if frame.type == wire.ASK:
            conn.reply(frame, wire.signpost(1))
        elif frame.type == wire.QUERY:
            conn.reply(frame, struct.pack("<iIII", 0, 3000, 0, 0), b"\xff" * 2999)
        else:
            conn.reply(frame, status=wire.UNSUPPORTED)

    fake = wire.FakePeer(host, handle)
    cluster.undo.callback(fake.close)
    rush(cluster, command, [node.coop / "work"])
    stats = node.stats()
    assert any(frame.type == wire.QUERY for frame in fake.requests)
    assert stats["fallback_protocol"] and not stats["answers_peer"], stats
    with wire.dial(host, node) as conn:
        equal([conn.call(kind, bytes(size)).status for kind in (wire.QUERY, wire.QUERY_PROBE)
               for size in (23, 24)], [wire.MALFORMED, wire.MISS, wire.MALFORMED, wire.OK])
