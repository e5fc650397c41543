# SPDX-License-Identifier: GPL-2.0
"""Workloads and assertions that several suites share."""
import contextlib
import ctypes
import errno
import json
import mmap
import os
import pickle
import time
import traceback

from . import netlink
from .harness import equal, note
from .system import BLOCK, HELPERS, SEED, MiB, call, run, wait_for

# The causes of falling back to the server that a healthy cluster never counts.
FAULTS = ("timeout", "slow", "unreachable", "key", "protocol", "topology", "checksum", "local")
# A node whose link is its bottleneck may read this many blocks from the server, once in that time,
# to learn the server's rate.
SAMPLES, SAMPLE_SECONDS = 2, 30


def read_together(paths, seed=1, *flags):
    """Verify pattern files, all at once. Returns the seconds taken."""
    return float(run(HELPERS / "pattern", "read", seed, *flags, *paths).stdout)


def refused(node, *args, **kwargs):
    """Run a command that must fail and print only its reason. Returns that reason."""
    done = node.ns.run(*args, check=False, **kwargs)
    equal([done.returncode, done.stdout], [1, ""])
    return done.stderr


def assert_healthy(stats):
    equal({cause: n for cause in FAULTS if (n := stats[f"fallback_{cause}"])}, {})


def assert_coherent(stats):
    assert_healthy(stats)
    equal([stats[name] for name in ("subscriptions_failed", "notices_failed", "commits_failed",
                                    "commits_unannounced")], [0] * 4)


def failures(nodes):
    """How often the nodes have marked a peer down."""
    return sum(peer.get("failures", 0) for node in nodes for peer in node.peers().values())


@contextlib.contextmanager
def opened(*nodes, name="f", mode="r+b"):
    """Open the same file, unbuffered, on each of the nodes."""
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(open(node.coop / name, mode, buffering=0)) for node in nodes]


def commit(file, data, pos):
    os.pwrite(file.fileno(), data, pos)
    os.fsync(file.fileno())


def history(cluster, nodes, mode, commits, pause_ms, *bounds):
    """Run helpers/history on a new file, and return its verdict."""
    name = f"history{len(os.listdir(cluster.export))}"
    cluster.make_file(name, bytes(MiB))
    done = run(HELPERS / "history", mode, commits, pause_ms, *(node.coop / name for node in nodes),
               *bounds)
    note(done.stderr + done.stdout)
    verdict = json.loads(done.stdout)
    assert verdict["reads"] and verdict["writes"]
    return verdict


def exercise(cluster, nodes, operations, *flags):
    """Run helpers/exercise on a new file in a healthy cluster, and return the counters."""
    run(HELPERS / "exercise", *flags, SEED, operations, cluster.export / "exercised",
        *(node.coop / "exercised" for node in nodes))
    note(f"{operations} operations with seed {SEED}")
    stats = cluster.totals()
    assert_coherent(stats)
    return stats


@contextlib.contextmanager
def counted(cluster, nodes=None):
    """Gives a dict that afterwards has what the block added to the counters, and to the bytes
    `sent` and the `calls` answered by the server."""
    def now():
        return {**cluster.totals(nodes), "sent": cluster.source.bytes_sent(),
                "calls": cluster.source.calls()}

    before, stats = now(), {}
    yield stats
    stats.update({name: n - before[name] for name, n in now().items()})


@contextlib.contextmanager
def sent_once(cluster, size, readers):
    """Assert that the server sends `size` cold bytes once while `readers` nodes read them.

    The readers' samples of the server's rate may come on top of that.
    """
    began = time.monotonic()
    with counted(cluster) as stats:
        yield
    copies, sampled = stats["sent"] / size, stats["fetch_sampled"] * BLOCK / size
    note(f"{copies:.3f} copies from the server")
    assert_healthy(stats)
    periods = 1 + (time.monotonic() - began) // SAMPLE_SECONDS
    assert stats["fetch_sampled"] <= SAMPLES * readers * periods, stats
    assert 1 <= copies <= 1.15 * (1 + sampled), stats
    assert stats["bytes_peer"] >= max((readers - 1.15 - sampled) * size, size / 4), stats
    # A reader that leaves a slow source discards what is on its way from there. Nothing else may
    # be sent in vain.
    discarded = stats["bytes_served"] - stats["bytes_peer"]
    assert 0 <= discarded <= stats["sources_left"] * size, stats


def resident_pages(fd):
    size = os.fstat(fd).st_size
    pages = ctypes.create_string_buffer(-(-size // mmap.PAGESIZE))
    if size:
        with mmap.mmap(fd, size, mmap.MAP_PRIVATE) as mapped:
            start = ctypes.addressof(ctypes.c_char.from_buffer(mapped))
            call("mincore", ctypes.c_void_p(start), ctypes.c_size_t(size), pages)
    return sum(page & 1 for page in pages.raw)


def cached_pages(file):
    """Count the cached pages of a path or an open file.

    Linux 6.1 lacks cachestat(2), so there this uses mincore(2).
    """
    span, counts = (ctypes.c_uint64 * 2)(), (ctypes.c_uint64 * 5)()
    with open(file, "rb") if isinstance(file, os.PathLike) else contextlib.nullcontext(file) as f:
        try:
            call("syscall", 451, f.fileno(), span, counts, 0)
        except OSError as error:
            equal(error.errno, errno.ENOSYS)
            return resident_pages(f.fileno())
    return counts[0]


def evict(path):
    with open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class Child:
    """A function running in a process of its own, perhaps as another user."""

    def __init__(self, function, uid=None):
        self.pipe, theirs = os.pipe()
        self.pid = os.fork()
        if self.pid:
            os.close(theirs)
            return
        try:
            if uid is not None:
                os.setgroups([])
                os.setgid(uid)
                os.setuid(uid)
            outcome = function(), None
        except OSError as error:
            outcome = None, error
        except BaseException:
            outcome = None, AssertionError(traceback.format_exc())
        os.write(theirs, pickle.dumps(outcome))
        os._exit(0)

    def status(self):
        with open(self.pipe, "rb") as pipe:
            self.outcome = pipe.read()
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])

    def result(self, or_signal=None):
        status = self.status()
        if or_signal and status == -or_signal:
            return None
        equal(status, 0)
        result, error = pickle.loads(self.outcome)
        if error:
            raise error
        return result


@contextlib.contextmanager
def acting_as(uid):
    """Be another user for the block, in all threads."""
    os.setegid(uid)
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)


def as_user(uid, function):
    return Child(function, uid).result()


def await_peers(nodes):
    wait_for("the peers", lambda: not any(peer.down for node in nodes
                                          for peer in netlink.peers(node.ns).values()))
