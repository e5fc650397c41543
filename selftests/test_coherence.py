# SPDX-License-Identifier: GPL-2.0
"""Once a commit has returned, no urgent read on any node gives older bytes."""
import fcntl
import mmap
import os
import time

from lib import wire
from lib.checks import Child, assert_coherent, commit, exercise, history, opened, read_together
from lib.cluster import KEY, TWO_LEVELS, configuration, each
from lib.ganesha import Ganesha
from lib.harness import Skip, amount, equal, note
from lib.placement import place
from lib.system import BLOCK, BROKEN_MODULE, HELPERS, PAGE, MiB, run, wait_for
from lib.tags import tags

TAGS = tags("all_servers", "arm64")


def stale_reads(paths, rounds):
    return int(run(HELPERS / "stale", rounds, *paths).stdout)


@tags("stock", "soak_stock", nfs4="debug")
def test_no_stale_read_after_fsync(cluster, vers):
    nodes = cluster.start(3, vers)
    rounds = amount(300, soak=10000)
    cluster.make_file("f", bytes(MiB))
    equal(stale_reads([node.coop / "f" for node in nodes], rounds), 0)
    stats = cluster.totals()
    note(f"0 stale reads in {rounds} rounds")
    assert_coherent(stats)
    assert stats["notices_received"] >= 2 * (rounds - 1) and stats["bytes_updated"], stats


@tags("stock")
def test_nor_in_a_small_file_through_two_levels(cluster, vers):
    nodes = cluster.start(12, vers, config=TWO_LEVELS)
    cluster.make_file("f", bytes(100))
    equal(stale_reads([node.coop / "f" for node in nodes[::4]], amount(100, soak=1000)), 0)
    assert_coherent(cluster.totals())


@tags("stock")
def test_plain_nfs_is_stale(cluster):
    """This is the control: it shows that the tests above can see stale reads."""
    nodes = cluster.start(2)
    cluster.make_file("f", bytes(100))
    assert stale_reads([node.nfs / "f" for node in nodes], 20) >= 10


@tags("stock", "soak_stock", nfs4="debug")
def test_history(cluster, vers):
    nodes = cluster.start(4, vers)
    for pause in 0, 200:
        verdict = history(cluster, nodes, "urgent", amount(40, soak=200), pause)
        equal(verdict["violations"], 0)
    stats = cluster.totals()
    assert_coherent(stats)
    assert stats["commits_overlapped"] and stats["notices_received"], stats


@tags("needs_broken_module")
def test_the_history_checker_catches_a_build_without_invalidation(cluster):
    if not BROKEN_MODULE.exists():
        raise Skip("needs the module that 'make test' builds without invalidation")
    cluster.load(BROKEN_MODULE)
    assert history(cluster, cluster.start(4), "urgent", 20, 50)["violations"]


@tags("stock", "soak_stock", nfs4="quick debug")
def test_random_operations(cluster, vers):
    nodes = cluster.start(3, vers)
    stats = exercise(cluster, nodes, amount(1000, soak=50000))
    assert stats["bytes_peer"] and stats["relabels"], stats


@tags("stock")
def test_a_slow_reader_is_not_starved_by_commits(cluster):
    """A block takes longer to reach the reader than a commit takes, so commits overtake every
    fetch.
    """
    writer, reader = cluster.hosts(2)
    # With a small window a block takes dozens of round trips, and nothing queues behind it.
    buffers = "/proc/sys/net/ipv4/tcp_rmem"
    cluster.undo.callback(reader.ns.write, buffers, reader.ns.read(buffers))
    reader.ns.write(buffers, "4096 16384 16384")
    cluster.start(2, config="timeout = 20s")
    cluster.make_file("f", bytes(MiB))
    stop = cluster.export / "stop"
    with opened(writer, reader) as (out, file), mmap.mmap(file.fileno(), 0) as mapping:
        def commit_until_stopped():
            deadline = time.monotonic() + 120
            while not stop.exists():
                assert time.monotonic() < deadline, "the reader starved"
                commit(out, b"x" * 2, BLOCK - 1)

        commit(out, b"x" * 2, BLOCK - 1)
        committing = Child(commit_until_stopped)
        with cluster.impaired([reader], "delay 20ms"):
            # The second read finds the file contended, even if the writer paused during the first.
            for _ in range(2):
                os.posix_fadvise(file.fileno(), 0, BLOCK, os.POSIX_FADV_DONTNEED)
                equal([os.pread(file.fileno(), BLOCK, 0), mapping[BLOCK]],
                      [b"x".rjust(BLOCK, b"\0"), ord("x")])
        stop.touch()
        committing.result()
    stats = reader.stats()
    assert stats["fetch_overtaken"] and stats["bytes_direct"], stats


@tags("quick", nfs4="stock soak_debug")
def test_size_and_times(cluster, vers):
    a, b = cluster.start(2, vers, nfs_options="actimeo=600")
    cluster.make_file("f", b"x" * 5000)
    with opened(a, b) as (writer, reader):
        equal(len(reader.read()), 5000)
        for change, size in (lambda: commit(writer, b"more", 9000), 9004), \
                (lambda: writer.truncate(10), 10):
            change()
            truth, seen = os.stat(cluster.export / "f"), os.fstat(reader.fileno())
            equal([seen.st_size, seen.st_mtime_ns, seen.st_ctime_ns],
                  [size, truth.st_mtime_ns, truth.st_ctime_ns])
            equal(reader.seek(0, os.SEEK_END), size)
            equal(os.pread(reader.fileno(), MiB, 0), (cluster.export / "f").read_bytes())


@tags(nfs4="stock soak_debug")
def test_seeks_and_copies_reach_what_another_node_appended(cluster, vers):
    a, b = cluster.start(2, vers, nfs_options="actimeo=600")
    cluster.make_file("f", b"x" * 4096)
    with opened(a, b) as (writer, reader), open(b.coop / "copy", "wb") as copy:
        fd = reader.fileno()
        equal(len(reader.read()), 4096)
        commit(writer, b"y" * 4096, 4096)
        equal([os.lseek(fd, 0, os.SEEK_HOLE), os.lseek(fd, 4096, os.SEEK_DATA)], [8192, 4096])
        commit(writer, b"z" * 4096, 8192)
        equal(os.lseek(fd, 0, os.SEEK_END), 12288)
        equal(os.copy_file_range(fd, copy.fileno(), 4096, 8192, 0), 4096)
    equal((cluster.export / "copy").read_bytes(), b"z" * 4096)


@tags(nfs4="stock soak_debug")
def test_appends_take_turns_through_old_descriptors(cluster, vers):
    nodes = cluster.start(3, vers)
    cluster.make_file("f", b"")
    with opened(*nodes, mode="ab") as files:
        for i in range(30):
            files[i % 3].write(b"%d\n" % i)
            os.fsync(files[i % 3].fileno())
    equal((cluster.export / "f").read_text().split(), [str(i) for i in range(30)])


@tags("needs_nfs4")
def test_a_server_side_copy_onto_a_cached_file(cluster):
    a, b = cluster.start(2)
    (cluster.export / "source").write_bytes(b"s" * BLOCK)
    cluster.make_file("f", bytes(MiB))
    with opened(a, b) as (writer, reader), open(a.coop / "source", "rb") as source:
        equal(reader.read(), bytes(MiB))
        os.copy_file_range(source.fileno(), writer.fileno(), BLOCK, 0, 100)
        equal(os.pread(reader.fileno(), MiB, 0), (cluster.export / "f").read_bytes())


@tags(nfs4="quick")
def test_a_small_write_leaves_the_rest_cached_and_shareable(cluster, vers):
    """One node keeps the file open, one has closed it and let its lease go, and one is new."""
    writer, holder, idle, newcomer = cluster.start(4, vers)
    data = bytearray(os.urandom(4 * MiB))
    cluster.make_file("f", data)
    equal((idle.coop / "f").read_bytes(), data)
    wait_for("its subscription to end",
             lambda: not idle.coopctl("tree", idle.coop / "f")["root"]["subscribers"])
    with open(holder.coop / "f", "rb", buffering=0) as held:
        equal(held.read(), data)
        before = cluster.totals()["bytes_server"]
        with opened(writer) as (file,):
            commit(file, b"patch", MiB)
        data[MiB:MiB + 5] = b"patch"
        equal(os.pread(held.fileno(), 4 * MiB, 0), data)
    for node in idle, newcomer:
        equal((node.coop / "f").read_bytes(), data)
    assert cluster.totals()["bytes_server"] - before <= BLOCK
    assert idle.stats()["bytes_peer"] <= PAGE and newcomer.stats()["bytes_peer"] >= 3 * MiB


@tags("stock", "soak_debug")
def test_a_new_file_is_shared_at_once(cluster):
    if isinstance(cluster.server, Ganesha):
        raise Skip("needs a server that counts changes; on others a new version must settle first")
    nodes = cluster.start(3)
    (nodes[0].coop / "warm-up").write_bytes(b"the first commit waits for a lease")
    run(HELPERS / "pattern", "write", 1, 2 * MiB, nodes[0].coop / "f")
    read_together([node.coop / "f" for node in nodes[1:]])
    stats = cluster.totals()
    equal([stats["fallback_recent"], stats["bytes_server"]], [0, stats["fetch_sampled"] * BLOCK])


@tags("stock")
def test_notices_go_only_along_subscribed_edges(cluster):
    nodes = cluster.start(12, config="lease = 8s\n" + TWO_LEVELS)
    cluster.make_file("f", b"old")

    def write(data):
        # Not open(), whose fstat() would subscribe.
        fd = os.open(nodes[11].coop / "f", os.O_WRONLY)
        os.write(fd, data)
        os.close(fd)

    write(b"one")
    equal(cluster.totals()["notices_sent"], 0)
    with opened(*nodes[:3]) as readers:
        equal([reader.read() for reader in readers], [b"one"] * 3)
        write(b"two")
    stats = each(lambda node: node.stats(), nodes)
    equal([s["notices_received"] for s in stats], [1] * 3 + [0] * 9)
    # One from the root to their group, which merges their three acknowledgements.
    equal(sum(s["notices_sent"] for s in stats), 4)


def test_a_notice_does_not_wait_for_dirty_bytes(cluster):
    a, b = cluster.start(2)
    cluster.make_file("f", b"......")
    with opened(a, b) as (first, second):
        equal(second.read(), b"......")
        os.pwrite(second.fileno(), b"bb", 4)
        commit(first, b"aa", 0)
        equal((cluster.export / "f").read_bytes(), b"aa....")
        equal(os.pread(second.fileno(), 9, 0), b"aa..bb")
    equal((cluster.export / "f").read_bytes(), b"aa..bb")


def test_two_mounts_on_one_node(cluster):
    node, = cluster.start(1)
    other = node.mount_coopfs(str(node.nfs))
    cluster.make_file("f", bytes(MiB))
    equal(stale_reads([node.coop / "f", f"{other}/f"], 20), 0)


def test_a_mapping_follows_a_write_that_bypasses_coopfs(cluster, vers):
    node, _ = cluster.start(2, vers, config="lease = 1s", nfs_options="actimeo=600")
    cluster.make_file("f", b"old")
    with opened(node, mode="rb") as (file,), \
            mmap.mmap(file.fileno(), 3, prot=mmap.PROT_READ) as mapping:
        equal(mapping[:], b"old")
        with open(cluster.export / "f", "r+b") as server:
            server.write(b"new")
        # The new bytes are promised only after a lease, so wait that long.
        time.sleep(1)
        equal(mapping[:], b"new")


def test_a_silent_subscriber_is_waited_for_once(cluster):
    """The subscriber loses its peers but not the server, and is at most a lease behind."""
    # The subscription must outlast the making of the partition, which can take seconds.
    lease = 8
    a, b, c = cluster.start(3, config=f"lease = {lease}s")
    name = next(str(i) for i in range(99) if (cluster.export / str(i)).touch() or
                a.coopctl("tree", a.coop / str(i))["root"]["host"] == a.address)
    cluster.make_file(name, b"0")
    with opened(a, b, c, name=name) as (writer, healthy, silent), \
            mmap.mmap(silent.fileno(), 1, prot=mmap.PROT_READ) as mapping:
        commit(writer, b"1", 0)
        equal([healthy.read(), mapping[:]], [b"1", b"1"])
        with cluster.partitioned(c, [a, b]):
            for value in b"2", b"3", b"4":
                commit(writer, value, 0)
                equal(os.pread(healthy.fileno(), 1, 0), value)
            equal([a.stats()["notices_failed"], a.peers()[c.address]["state"]], [1, "down"])
            time.sleep(lease)
            equal([mapping[:], os.pread(silent.fileno(), 1, 0)], [b"4", b"4"])

        for node in a, c:
            wait_for("the peers", lambda: not node.coopctl("status")["peers"]["down"])
        time.sleep(lease)
        for value in b"5", b"6":
            commit(writer, value, 0)
            equal(mapping[:], value)


@tags("quick")
def test_a_commit_survives_a_dead_root(cluster):
    a, b, c = cluster.start(3)
    name = next(str(i) for i in range(99) if (cluster.export / str(i)).touch() or
                a.coopctl("tree", a.coop / str(i))["root"]["host"] == c.address)
    cluster.make_file(name, b"0")
    with opened(a, b, name=name) as (writer, reader), cluster.unplugged(c):
        commit(writer, b"1", 0)
        equal([(cluster.export / name).read_bytes(), reader.read()], [b"1", b"1"])
        equal(a.stats()["commits_unannounced"], 1)
        # Both nodes have found the root dead, and within a lease they use the same substitute.
        time.sleep(3)
        for value in b"2", b"3":
            os.pread(reader.fileno(), 1, 0)
            commit(writer, value, 0)
            equal(os.pread(reader.fileno(), 1, 0), value)


def test_a_write_hidden_by_a_commit_shows_at_the_next_lock(cluster):
    """A fake root reports a commit as if nothing else had changed the file."""
    node, host = cluster.hosts(2)
    cluster.start([node])
    reads = []

    def handle(conn, frame):
        if frame.type == wire.ASK:
            conn.reply(frame, wire.signpost(wire.NO_VERTEX if reads else 1))
        else:
            reads.extend([frame.body] * (frame.type == wire.READ))
            conn.reply(frame, status=wire.MISS)

    cluster.undo.callback(wire.FakePeer(host, handle).close)
    config = cluster.server.node_config + "lease = 20s"
    node.apply(configuration([node.address, host.address], config), KEY)
    place(cluster, "f", host, among=[node, host])
    cluster.make_file("f", bytes(2 * MiB))
    with opened(node) as (file,), wire.dial(host, node) as conn:
        equal(file.read(), bytes(2 * MiB))
        with open(cluster.export / "f", "r+b") as server:
            server.write(b"hidden")
        id, version = wire.READ_BODY.unpack_from(reads[0])[:2]
        later = bytes([version[0] ^ 1]) + version[1:]
        equal(conn.call(wire.NOTICE, wire.notice(id, version, later, [(MiB, MiB + 1)])).status, 0)
        equal(os.pread(file.fileno(), 6, 0), bytes(6))
        # Peers are told that the pages were relabelled, so a peer that has just locked gets none.
        assert any(conn.call(wire.READ, wire.READ_BODY.pack(id, later, 0, 6, 0, 0)).body[:4])
        equal(conn.call(wire.READ, wire.READ_BODY.pack(id, later, 0, 6, 0, 1)).status, wire.MISS)
        for ranges in [(5, 5)], [(0, 2**63)], [(0, 1)] * 9:
            equal(conn.call(wire.NOTICE, wire.notice(id, later, later, ranges)).status,
                  wire.MALFORMED)
        fcntl.lockf(file, fcntl.LOCK_SH)
        equal(os.pread(file.fileno(), 6, 0), b"hidden")


@tags("stock")
def test_a_lock_keeps_no_page_across_a_commit_that_it_discovers(cluster):
    """Such a page could lack a hidden write. Without a lock, the root's history lets it stay."""
    a, b = cluster.start(2)
    for name in "plain", "locked":
        cluster.make_file(name, bytes(MiB))
    with opened(a, b, name="plain") as plain, opened(a, b, name="locked") as locked:
        for _, reader in plain, locked:
            os.pread(reader.fileno(), MiB, 0)
        # The subscriptions of the idle readers lapse, so they are not told of the commits.
        time.sleep(5)
        before = b.stats()
        commit(plain[0], b"x", 0)
        equal(os.pread(plain[1].fileno(), 1, 0), b"x")
        equal(b.stats()["relabels"], before["relabels"] + 1)
        commit(locked[0], b"x", 0)
        fcntl.lockf(locked[1], fcntl.LOCK_SH)
        equal(os.pread(locked[1].fileno(), 1, 0), b"x")
        equal(b.stats()["relabels"], before["relabels"] + 1)
        equal(b.stats()["notices_received"], before["notices_received"])


@tags("soak_stock", "stock", "soak_debug")
def test_pages_kept_across_a_commit_are_refetched(cluster):
    """Taking a lock refetches the pages. The soak also checks that they expire within a minute."""
    a, b = cluster.start(2)
    cluster.make_file("f", bytes(MiB))
    ends = [lambda: fcntl.lockf(reader, fcntl.LOCK_SH), lambda: time.sleep(44)]
    with opened(a, b) as (writer, reader):
        for end in ends[:amount(1, soak=2)]:
            os.pread(reader.fileno(), MiB, 0)
            commit(writer, b"x", 0)
            before = b.stats()["bytes_server"]
            end()
            os.pread(reader.fileno(), MiB, 0)
            equal(b.stats()["bytes_server"] - before, MiB)


def count_under(lock, nodes, times):
    def count(node):
        with opened(node) as (file,):
            for _ in range(times):
                lock(file, fcntl.LOCK_EX)
                os.pwrite(file.fileno(), b"%8d" % (int(os.pread(file.fileno(), 8, 0)) + 1), 0)
                lock(file, fcntl.LOCK_UN)

    for child in [Child(lambda: count(node)) for node in nodes]:
        child.result()


def without_blocking(lock):
    """A blocked NFS lock can miss its wake-up and then sleeps for 30 s."""
    def poll(file, kind):
        while True:
            try:
                return lock(file, kind if kind == fcntl.LOCK_UN else kind | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.01)
    return poll


def test_counting_under_a_lock(cluster, vers):
    nodes = cluster.hosts(3)
    each(lambda node: node.start_lock_daemons(), nodes)
    cluster.start(nodes, vers)
    times = amount(32, soak=500)
    for lock in fcntl.lockf, fcntl.flock:
        cluster.make_file("f", b"%8d" % 0)
        count_under(without_blocking(lock), nodes, times)
        equal(int((cluster.export / "f").read_bytes()), 3 * times)
    assert cluster.totals()["notices_received"]


@tags("stock", "soak_stock")
def test_sqlite(cluster):
    import sqlite3

    nodes = cluster.start(3)
    inserts = amount(24, soak=300)

    def query(directory, *statements):
        db = sqlite3.connect(directory / "db", timeout=600, isolation_level=None)
        try:
            return [db.execute(statement).fetchall() for statement in statements]
        finally:
            db.close()

    equal(query(nodes[0].coop, "pragma journal_mode", "create table t (node, i, filler)")[0],
          [("delete",)])

    def insert(node):
        query(node.coop, *(f"insert into t values ('{node.name}', {i}, randomblob(900))"
                           for i in range(inserts)))

    for child in [Child(lambda: insert(node)) for node in nodes]:
        child.result()
    for directory in nodes[0].coop, cluster.export:
        equal(query(directory, "pragma integrity_check",
                    "select count(distinct i), count(*) from t group by node"),
              [[("ok",)], [(inserts, inserts)] * 3])
    note(f"{inserts} inserts from each of 3 nodes")


@tags("quick", "needs_nfs4", nfs4="stock soak_debug")
def test_each_commit_of_a_lone_writer_changes_the_servers_version(cluster, vers):
    """A new server delegates the file's times to such a writer, and then stops updating them."""
    node, = cluster.start(1, vers)
    # The server delegates only once it has a way to call the client back.
    cluster.make_file("first", b"1")
    (node.coop / "first").read_bytes()
    cluster.make_file("f", bytes(MiB))
    times = [os.stat(cluster.export / "f").st_ctime_ns]
    # Linux 7.3 does so only if the file is not open for reading too.
    with open(os.open(node.coop / "f", os.O_WRONLY), "wb") as file:
        for byte in b"1", b"2":
            wait_for("the server's clock to tick", lambda: time.time_ns() > times[-1] + 20_000_000)
            os.pwrite(file.fileno(), byte, 0)
            os.fsync(file.fileno())
            times.append(os.stat(cluster.export / "f").st_ctime_ns)
    equal(len(set(times)), 3)
