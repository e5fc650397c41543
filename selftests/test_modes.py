# SPDX-License-Identifier: GPL-2.0
"""The quasi and strong read modes, and the rules that choose them."""
import contextlib
import errno
import fcntl
import mmap
import os
import shutil
import signal
import time
from pathlib import Path

from lib.checks import Child, as_user, assert_coherent, evict, exercise, history, opened
from lib.cluster import KEY, configuration
from lib.harness import amount, equal, fails_with, note
from lib.hosts import settle
from lib.storms import SHARED
from lib.system import COOPCTL, MS_REMOUNT, PAGE, KiB, MiB, Skip, mount, run, wait_for
from lib.tags import tags

TAGS = tags("coverage")


def rewrite(node, data):
    with opened(node) as (file,):
        file.write(data)


@tags(nfs4="quick stock soak_debug")
def test_quasi_uses_its_slack_and_no_more(cluster, vers):
    writer, reader = cluster.start(2, vers, options="read=quasi,versions=2,age=600",
                                   nfs_options="actimeo=600")
    cluster.make_file("f", b"0")
    rewrite(writer, b"1")
    seen = [(reader.coop / "f").read_bytes()]
    for value in range(2, 9):
        rewrite(writer, b"%d" % value)
        # A node always sees its own commits.
        equal((writer.coop / "f").read_bytes(), b"%d" % value)
        seen.append((reader.coop / "f").read_bytes())
    equal(b"".join(seen), b"11144477")


@tags(nfs4="stock soak_debug")
def test_within_its_bounds_quasi_does_not_ask_the_server(cluster, vers):
    a, b = cluster.start(2, vers, options="read=quasi", config="lease = 1s",
                         nfs_options="actimeo=600")
    data = os.urandom(300 * KiB)
    cluster.make_file("f", data)
    for node in a, b, a, b:
        equal((node.coop / "f").read_bytes(), data)
    equal(b.stats()["bytes_peer"], len(data))
    before = b.nfs_calls()
    for _ in range(3):
        time.sleep(0.6)
        equal((b.coop / "f").read_bytes(), data)
    equal([b.nfs_calls() - before, b.coopctl("status")["bytes_pinned"]], [0, 0])
    # With versions=0, one commit is too many.
    rewrite(a, b"new")
    equal((b.coop / "f").read_bytes(), b"new" + data[3:])


@tags(nfs4="stock soak_debug")
def test_age_binds_a_write_that_bypasses_coopfs(cluster, vers):
    node, _ = cluster.start(2, vers, nfs_options="actimeo=600")
    cluster.make_file("f", b"old")
    node.coopctl("policy", "set", node.coop, "quasi", "versions", "9", "age", "1h")
    equal((node.coop / "f").read_bytes(), b"old")
    loaded = time.monotonic()
    cluster.make_file("f", b"new")
    equal((node.coop / "f").read_bytes(), b"old")
    # A new bound applies to the copy that is there.
    node.coopctl("policy", "set", node.coop, "quasi", "versions", "9", "age",
                 f"{int(1000 * (time.monotonic() - loaded))}ms")
    equal((node.coop / "f").read_bytes(), b"new")


@tags("stock", "soak_debug")
def test_such_a_write_once_seen_is_over_any_bound(cluster):
    node, _ = cluster.start(2, options="read=quasi,versions=9,age=600")
    cluster.make_file("f", b"old")
    equal((node.coop / "f").read_bytes(), b"old")
    cluster.make_file("f", b"new")
    (node.nfs / "f").read_bytes()
    equal((node.coop / "f").read_bytes(), b"new")


@tags("stock")
def test_a_memory_error_in_a_pinned_page_fails_only_its_readers(cluster):
    def poison():
        with mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapping:
            # This reports that the page is still in use, and may kill its caller.
            with contextlib.suppress(OSError):
                mapping.madvise(mmap.MADV_HWPOISON, 0, PAGE)

    if not Path("/proc/sys/vm/memory_failure_recovery").exists():
        raise Skip("needs CONFIG_MEMORY_FAILURE")
    node, = cluster.start(1, options="read=quasi,age=300")
    # The kernel cannot take one page out of a large folio that is pinned.
    for name, data in ("f", b"x" * PAGE), ("g", b"x" * MiB):
        (node.coop / name).write_bytes(data)
        settle(cluster.export / name)
        with opened(node, name=name, mode="rb") as (file,):
            Child(poison).result(or_signal=signal.SIGBUS)
            with fails_with(errno.EIO):
                os.pread(file.fileno(), 1, 0)
            equal(Child(lambda: mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)[0]).status(),
                  -signal.SIGBUS)
            equal((node.coop / name).read_bytes(), data)


@tags("stock", "soak_stock")
def test_random_operations_under_quasi(cluster, vers):
    nodes = cluster.start(3, vers, config=SHARED, options="read=quasi,versions=0,age=600")
    stats = exercise(cluster, nodes, amount(500, soak=10000))
    assert stats["bytes_peer"] and stats["quasi_loaded"], stats


@tags("stock", "soak_stock")
def test_quasi_histories(cluster, vers):
    nodes = cluster.start(4, vers, nfs_options="actimeo=600")
    for versions, age_ms, pause in (0, 600000, 0), (3, 600000, 100), (9999, 1500, 300):
        for node in nodes[2:]:
            node.coopctl("policy", "set", node.coop, "quasi", "versions", str(versions), "age",
                         f"{age_ms}ms")
        verdict = history(cluster, nodes, "quasi", max(amount(24, soak=300), 12), pause,
                          versions, age_ms)
        equal(verdict["violations"], 0)
        assert verdict["most_behind"] >= min(versions, 2), "the slack is not used"
    stats = cluster.totals()
    assert_coherent(stats)
    assert stats["quasi_reused"] and stats["quasi_reloaded"] and not stats["quasi_unsettled"], stats


@tags(nfs3="quick")
def test_a_pinned_open_keeps_its_version(cluster, vers):
    a, b = cluster.start(2, vers)
    old, new = os.urandom(MiB + 5), os.urandom(5000)
    cluster.make_file("f", old)
    b.coopctl("policy", "set", b.coop / "f", "quasi")
    with opened(b, mode="rb") as (file,), \
            mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapping, \
            mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE) as private:
        private[9000:9004] = b"mine"
        fcntl.lockf(file, fcntl.LOCK_UN)
        equal(b.coopctl("status")["bytes_pinned"], MiB + PAGE)
        equal(mapping[:5000], old[:5000])
        for writer in b, a:
            rewrite(writer, b"in place")
            (writer.coop / "f").write_bytes(new)
            equal((b.coop / "f").read_bytes(), new)
            evict(b.coop / "f")
            equal([os.pread(file.fileno(), 2 * MiB, 0), mapping[:]], [old, old])
            equal([os.fstat(file.fileno()).st_size, file.seek(0, os.SEEK_END)], [len(old)] * 2)
        equal(private[9000:9004], b"mine")
        with open(b.coop / "copy", "wb") as copy:
            # The kernel would cut the copy short at the file's new size.
            with fails_with(errno.EXDEV):
                os.copy_file_range(file.fileno(), copy.fileno(), MiB, 6000)
            equal(os.sendfile(copy.fileno(), file.fileno(), 0, 2 * MiB), len(old))
    equal([(cluster.export / "copy").read_bytes(), b.coopctl("status")["bytes_pinned"]], [old, 0])


@tags("stock", "soak_debug")
def test_a_file_made_read_only_can_be_written_in_every_mode(cluster):
    node, = cluster.start(1, export="squashed")

    def create(name):
        fd = os.open(node.coop / name, os.O_CREAT | os.O_RDWR, 0o444)
        os.write(fd, name.encode())
        os.close(fd)

    for mode in "quasi", "strong":
        mount("none", node.coop, "coopfs", f"read={mode}", MS_REMOUNT)
        as_user(1000, lambda: create(mode))
        equal((cluster.export / mode).read_text(), mode)


def test_a_lock_or_a_write_makes_it_urgent(cluster):
    a, b = cluster.start(2)
    cluster.make_file("f", b"00")
    b.coopctl("policy", "set", b.coop, "quasi")
    (b.coop / "f").read_bytes()
    with opened(b, mode="rb") as (locker,), opened(b) as (writer,), \
            mmap.mmap(locker.fileno(), 0, prot=mmap.PROT_READ) as mapping:
        rewrite(a, b"1")
        equal([locker.read(), writer.read(), mapping[:]], [b"00"] * 3)
        fcntl.flock(locker, fcntl.LOCK_SH)
        equal([os.pread(locker.fileno(), 2, 0), mapping[:]], [b"10"] * 2)
        os.pwrite(writer.fileno(), b"w", 1)
        rewrite(a, b"2")
        equal([os.pread(writer.fileno(), 2, 0), mapping[:]], [b"2w"] * 2)
    equal(b.stats()["quasi_unpinned"], 2)


def test_past_the_limits_it_is_urgent(cluster):
    a, b = cluster.start(2, options="read=quasi", config="[cache]\npin-file = 8K\npin-total = 12K")
    for name, size in ("large", 8193), ("first", 8192), ("second", 8192):
        (cluster.export / name).write_bytes(b"o" * size)
    settle(cluster.export / "second")
    files = [open(b.coop / name, "rb", buffering=0) for name in ("large", "first", "second")]
    for name in "large", "first", "second":
        (a.coop / name).write_bytes(b"n")
    equal([file.read(1) for file in files], [b"n", b"o", b"n"])
    for file in files:
        file.close()
    equal([b.stats()[f"quasi_{why}"] for why in ("too_large", "over_limit")], [1, 1])


@tags(nfs4="stock soak_debug")
def test_quasi_checks_each_user_and_runs_programs(cluster, vers):
    node, = cluster.start(1, vers, options="read=quasi")
    shutil.copy("/bin/echo", cluster.export)
    cluster.make_file("f", b"secret", 0o600)
    equal((node.coop / "f").read_bytes(), b"secret")
    with fails_with(errno.EACCES):
        as_user(1000, (node.coop / "f").read_bytes)
    for _ in range(2):
        equal(run(node.coop / "echo", "hello", user=1000).stdout, "hello\n")
    assert node.stats()["quasi_reused"]


def blocked(node, flags):
    try:
        Child(lambda: os.open(node.coop / "f", flags | os.O_NONBLOCK)).result()
    except BlockingIOError:
        return True
    return False


@tags("quick", "needs_nfs4")
def test_strong_opens_exclude_each_other(cluster):
    a, b = cluster.start(2, options="read=strong")
    cluster.make_file("f", b"old")
    with opened(a, mode="rb"):
        equal([blocked(b, os.O_RDONLY), blocked(b, os.O_WRONLY | os.O_TRUNC)], [False, True])
        assert blocked(b, os.O_RDONLY | os.O_TRUNC)
    equal((cluster.export / "f").read_bytes(), b"old")

    waiting = Child(lambda: wait_for("a writer", (cluster.export / "go").exists) and
                    (b.coop / "f").read_bytes())
    with opened(a) as (file,):
        equal([blocked(b, os.O_RDONLY), blocked(b, os.O_RDWR)], [True, True])
        (cluster.export / "go").touch()
        wait_for("the reader to wait", lambda: b.stats()["strong_waits"])
        file.write(b"new")
    equal(waiting.result(), b"new")


@tags("stock", "needs_nfs4", "soak_stock")
def test_random_operations_under_strong(cluster):
    nodes = cluster.start(3, options="read=strong")
    stats = exercise(cluster, nodes, amount(500, soak=10000), "-x")
    assert stats["bytes_peer"] and stats["strong_opens"], stats


@tags("stock", "needs_nfs4", "soak_stock")
def test_strong_history(cluster):
    nodes = cluster.start(4, options="read=strong")
    equal(history(cluster, nodes, "strong", amount(24, soak=300), 100)["violations"], 0)
    assert cluster.totals()["strong_waits"]


@tags("needs_nfs4")
def test_a_write_delegation_does_not_bypass_a_strong_reader(cluster):
    if tuple(map(int, os.uname().release.split(".")[:2])) < (6, 11):
        raise Skip("needs Linux 6.11, which can return a delegation")
    a, b = cluster.start(2, options="read=strong")
    cluster.make_file("f", b"x")
    # A writer on the server keeps the reader from getting a delegation. Its recall would keep the
    # server from giving another.
    with open(cluster.export / "f", "r+b"):
        reader = open(a.coop / "f", "rb")
    with reader, fails_with(errno.EWOULDBLOCK):
        Child(lambda: os.open(b.coop / "f", os.O_RDWR | os.O_NONBLOCK)).result()


@tags("needs_nfs4")
def test_strong_does_not_wait_for_its_caller(cluster):
    node, = cluster.start(1, options="read=strong")
    with open(node.coop / "f", "wb"):
        with fails_with(errno.EDEADLK):
            open(node.coop / "f", "rb")
        with fails_with(errno.EDEADLK):
            Child(lambda: open(node.coop / "f", "rb")).result()


@tags("needs_nfs4")
def test_a_strong_wait_is_killable(cluster):
    a, b = cluster.start(2, options="read=strong")
    with open(a.coop / "f", "wb"):
        waiting = Child((b.coop / "f").read_bytes)
        wait_for("the reader to wait", lambda: b.stats()["strong_waits"])
        os.kill(waiting.pid, signal.SIGKILL)
        equal(waiting.status(), -signal.SIGKILL)


@tags("needs_nfs4")
def test_strong_leaves_programs_their_locks(cluster):
    a, b = cluster.start(2)
    cluster.make_file("f", b"data")
    a.coopctl("policy", "set", a.coop, "strong")
    with opened(a, b) as (strong, other):
        for file in strong, other:
            for lock in fcntl.lockf, fcntl.flock:
                lock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                lock(file, fcntl.LOCK_UN)
        b.coopctl("policy", "set", b.coop, "strong")
        assert blocked(b, os.O_RDONLY)


@tags("needs_nfs4")
def test_a_dead_holder_frees_the_others(cluster):
    a, b = cluster.start(2, options="read=strong")
    cluster.make_file("f", b"data")
    with opened(a):
        assert blocked(b, os.O_RDONLY)
        with cluster.unplugged(a):
            start = time.monotonic()
            equal((b.coop / "f").read_bytes(), b"data")
            note(f"after {time.monotonic() - start:.0f} s; "
                 f"the server's lease is {cluster.server.LEASE} s")


def test_strong_is_refused_on_nfs_3(cluster):
    node, = cluster.start(1, "3")
    cluster.make_file("f", b"data")
    with fails_with(errno.EINVAL):
        node.mount_coopfs(str(node.nfs), "read=strong")
    done = node.ns.run(COOPCTL, "policy", "set", node.coop, "strong", check=False)
    assert "strong needs NFS 4" in done.stderr
    node.apply(configuration([node.address], f"[policy]\n{node.coop} = strong"), KEY)
    with fails_with(errno.ENOLCK):
        open(node.coop / "f")


@tags("stock", "soak_debug")
def test_the_most_specific_rule_wins(cluster):
    node, = cluster.start(1, options="read=quasi,age=0")
    for name in "top", "dir/a", "dir/b", "dirt":
        (cluster.export / name).parent.mkdir(exist_ok=True)
        (cluster.export / name).write_text(name)
    settle(cluster.export / "dirt")

    def modes():
        def mode(name):
            with open(node.coop / name):
                locks = Path("/proc/locks").read_text()
                return "q" if node.coopctl("status")["bytes_pinned"] else \
                    "s" if f" {2**63 - 1} EOF" in locks else "u"
        return "".join(map(mode, ["top", "dir/a", "dir/b", "dirt"]))

    equal(modes(), "qqqq")
    node.apply(configuration([node.address], f"[policy]\n/ = strong\n{node.coop}/dir/ = strong"),
               KEY)
    node.coopctl("policy", "set", node.coop / "dir/b", "urgent")
    equal(modes(), "qsuq")
    node.coopctl("policy", "set", node.coop / "dir", "quasi", "age", "2", "min")
    equal(node.coopctl("policy", "show"), [
        {"path": str(node.coop), "source": "mount", "read": "quasi", "versions": 0, "age_ms": 0},
        {"path": "/", "source": "file", "read": "strong"},
        {"path": f"{node.coop}/dir", "source": "file", "read": "strong"},
        {"path": f"{node.coop}/dir/b", "source": "set", "read": "urgent"},
        {"path": f"{node.coop}/dir", "source": "set", "read": "quasi", "versions": 0,
         "age_ms": 120000}])
    assert "set     quasi versions 0 age 2min" in node.ns.run(COOPCTL, "policy", "show").stdout
    mount("none", node.coop, "coopfs", "read=urgent", MS_REMOUNT)
    equal(modes(), "uquu")
    for name in "dir", "dir/b":
        node.coopctl("policy", "unset", node.coop / name)
    equal(modes(), "ussu")

    for args, message in [
        (["unset", node.coop / "dir"], "the configuration file's"),
        (["unset", node.coop / "gone"], "there is no rule for this path"),
        (["set", node.nfs, "quasi"], "not on a coopfs mount"),
        (["set", node.coop, "fast"], "it must be urgent, quasi or strong"),
    ]:
        assert message in node.ns.run(COOPCTL, "policy", *args, check=False).stderr
