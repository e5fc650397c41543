# SPDX-License-Identifier: GPL-2.0
"""Seeded random system calls, by several users, give the same results as on plain NFS."""
import errno
import os
import random
import stat
from collections import Counter
from pathlib import Path

from lib.checks import acting_as, assert_healthy
from lib.harness import amount, equal, note
from lib.storms import QUASI, SHARED
from lib.system import SEED
from lib.tags import tags

TAGS = tags("stock", "all_servers", "soak_stock")

SHORT_RUN = 300
USERS = 0, 1000, 1000, 1000, 1001
MAKING = "link", "mkdir", "rename", "symlink"
NAMES = "a", "b", "c d"
MODES = 0o777, 0o777, 0o755, 0o711, 0o700, 0o666, 0o644, 0o444, 0o1777
OPEN_FLAGS = (os.O_WRONLY, os.O_RDWR, os.O_WRONLY | os.O_APPEND, os.O_WRONLY | os.O_TRUNC,
              os.O_RDWR | os.O_EXCL, os.O_WRONLY | os.O_NOFOLLOW)


def metadata(st):
    return st.st_mode, st.st_nlink, st.st_uid, st.st_gid, stat.S_ISDIR(st.st_mode) or st.st_size


def write(path, flags, mode, pos, data):
    fd = os.open(path, flags, mode)
    try:
        return os.pwrite(fd, data, pos), metadata(os.fstat(fd))
    finally:
        os.close(fd)


def read(path):
    with open(path, "rb") as file:
        return metadata(os.fstat(file.fileno())), file.read()


def draw(rng):
    """Returns a call's description, and a function that makes it below a directory."""
    one, other = ("/".join(rng.choices(NAMES, k=rng.choice([1, 1, 2]))) for _ in range(2))
    mode, pos, data = rng.choice(MODES), rng.randrange(9000), rng.randbytes(rng.randrange(5000))
    flags, owner = rng.choice(OPEN_FLAGS), rng.choice(USERS)
    right = rng.choice([os.R_OK, os.W_OK, os.X_OK])
    calls = {
        "create": lambda top: write(top / one, flags | os.O_CREAT, mode, pos, data),
        "write": lambda top: write(top / one, flags, mode, pos, data),
        "read": lambda top: read(top / one),
        "stat": lambda top: metadata(os.stat(top / one)),
        "lstat": lambda top: metadata(os.lstat(top / one)),
        "access": lambda top: os.access(top / one, right, effective_ids=True),
        "list": lambda top: sorted(os.listdir((top / one).parent)),
        "readlink": lambda top: os.readlink(top / one),
        "mkdir": lambda top: os.mkdir(top / one, mode),
        "rmdir": lambda top: os.rmdir(top / one),
        "unlink": lambda top: os.unlink(top / one),
        "rename": lambda top: os.rename(top / one, top / other),
        "link": lambda top: os.link(top / one, top / other, follow_symlinks=False),
        "symlink": lambda top: os.symlink(other, top / one),
        "truncate": lambda top: os.truncate(top / one, pos),
        "chmod": lambda top: os.chmod(top / one, mode),
        "chown": lambda top: os.chown(top / one, owner, owner),
    }
    name = rng.choice([*calls, "create", "unlink", "stat", "list"])
    return f"{name} {one!r} {other!r} mode {mode:o} flags {flags:o} right {right}", calls[name]


def outcome(uid, call, top):
    try:
        with acting_as(uid):
            return "done", call(top)
    except OSError as error:
        return errno.errorcode[error.errno], None


def runs():
    """The seeds, each with its number of calls. Several seeds get short runs."""
    count = int(os.environ.get("COOPFS_SEEDS") or 1)
    calls = 100 + amount(500, 5000) if count == 1 else SHORT_RUN
    return [(seed, calls) for seed in range(SEED, SEED + count)]


def compare_run(nodes, control, seed, calls):
    """Returns how often each outcome was seen."""
    rng, log, seen = random.Random(seed), [], Counter()
    tops = control / f"theirs{seed}", nodes[0].coop / f"ours{seed}"
    for top in tops:
        top.mkdir()
        top.chmod(0o777)
    for _ in range(calls):
        (text, call), uid, node = draw(rng), rng.choice(USERS), rng.choice(nodes)
        theirs = outcome(uid, call, tops[0])
        ours = outcome(uid, call, node.coop / tops[1].name)
        log.append(f"{node.name} as {uid}: {text}: {theirs[0]}")
        # NFS does not look up a name that is to be made, unless it has it cached. So which
        # of two reasons it gives for refusing depends on that cache.
        if len(nodes) > 1 and text.startswith(MAKING) and "done" not in (ours[0], theirs[0]):
            ours = theirs
        if ours != theirs:
            note("\n".join([f"seed {seed}", *log[-25:]]))
        equal(ours, theirs)
        seen[ours[0]] += 1
    return seen


def compare(cluster, vers, count, options):
    """The control asks the server about everything, so that its results are exact."""
    # When Linux 7 asks for a directory's delegation, stat() of a directory that the user may not
    # read fails with EACCES. That would make the control wrong.
    delegations = Path("/sys/module/nfsv4/parameters/directory_delegations")
    if delegations.exists():
        cluster.undo.callback(delegations.write_text, delegations.read_text())
        delegations.write_text("N")
    nodes = cluster.start(count, vers, config=SHARED + "lease = 1s", options=options,
                          nfs_options="" if count > 1 else "noac,lookupcache=none")
    control = Path(cluster.hosts(count + 1)[-1].mount_nfs(vers, options="noac,lookupcache=none"))
    # If the server could not name the users, both sides would agree and prove little.
    (control / "owned").touch()
    for uid in set(USERS):
        os.chown(control / "owned", uid, uid)
        equal([metadata((top / "owned").stat())[2:4] for top in (control, cluster.export)],
              [(uid, uid)] * 2)
    seen = sum((compare_run(nodes, control, *run) for run in runs()), Counter())
    note(dict(seen))
    assert seen["done"] > seen.total() / 8 and seen["EACCES"], seen
    stats = cluster.totals()
    assert_healthy(stats)
    return stats


@tags(nfs3="quick", nfs4="debug")
def test_urgent(cluster, vers):
    compare(cluster, vers, 1, "")


@tags("needs_nfs4", "debug")
def test_strong(cluster):
    assert compare(cluster, "4.2", 1, "read=strong")["strong_opens"]


@tags(nfs4="debug")
def test_quasi_from_changing_nodes(cluster, vers):
    # Linux's client truncates a delegated file as the user who got the delegation, which fails
    # after a chown. The control is one client and we are three, so we hold different delegations.
    leases = Path("/proc/sys/fs/leases-enable")
    cluster.undo.callback(leases.write_text, leases.read_text())
    leases.write_text("0")
    assert compare(cluster, vers, 3, QUASI)["answers_peer"]
