# SPDX-License-Identifier: GPL-2.0
"""The kernel moves cached pages, as it does to compact memory or to balance NUMA nodes.

The guest has two memory nodes to move pages between. It has one CPU and full preemption, so that
a commit can stop a move at any point and run to its end.
"""
import ctypes
import itertools
import mmap
import os
import signal
import time
from pathlib import Path

from lib.checks import Child, opened
from lib.harness import Skip, amount, equal, note
from lib.system import PAGE, call
from lib.tags import tags

TAGS = tags("stock", "needs_guests", "soak_stock")
VM_OPTIONS = "--cpus 1 --memory 1024 --append numa=fake=2 --append preempt=full"
MOVE_PAGES, MOVE_ALL, PAGES = 279, 4, 16


def migrations():
    return int(Path("/proc/vmstat").read_text().split("pgmigrate_success ")[1].split()[0])


def keep_moving(file):
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    mapping = mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE)
    start = ctypes.addressof(ctypes.c_char.from_buffer(mapping))
    pages = (ctypes.c_void_p * PAGES)(*range(start, start + PAGES * PAGE, PAGE))
    targets = [(ctypes.c_int * PAGES)(*[node] * PAGES) for node in (0, 1)]
    status = (ctypes.c_int * PAGES)()
    for nodes in itertools.cycle(targets):
        mapping[::PAGE]
        call("syscall", MOVE_PAGES, 0, ctypes.c_ulong(PAGES), pages, nodes, status, MOVE_ALL)


def test_a_commit_reaches_pages_that_are_being_moved(cluster):
    if not Path("/sys/devices/system/node/node1").exists():
        raise Skip("needs two NUMA nodes")
    nodes = cluster.start(2, config="[cache]\ncopy-cost = never")
    cluster.make_file("f", bytes(PAGES * PAGE))
    before, rounds = migrations(), amount(600, soak=5000)
    with opened(*nodes) as (writer, reader):
        os.posix_fadvise(reader.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        mover = Child(lambda: keep_moving(reader))
        try:
            for number in range(rounds):
                data = number.to_bytes(4) * (PAGES * PAGE // 4)
                time.sleep(0.003)
                os.pwrite(writer.fileno(), data, 0)
                os.fsync(writer.fileno())
                equal(os.pread(reader.fileno(), len(data), 0), data)
        finally:
            os.kill(mover.pid, signal.SIGKILL)
            mover.result(or_signal=signal.SIGKILL)
    note(f"{migrations() - before} pages moved")
    assert migrations() - before > rounds
