# SPDX-License-Identifier: GPL-2.0
"""A cluster under load while something goes wrong, and what must hold afterwards."""
import contextlib
import json
import os
import re
import struct
import subprocess
import time
from pathlib import Path

from .checks import SAMPLES, counted
from .harness import equal, note
from .placement import place
from .system import BLOCK, HELPERS, SEED, MiB, run, wait_for

LEASE_MS = 3000
# This is longer than nodes wait before they retry a peer that keeps failing.
RECOVERY_SECONDS = 240


class Load:
    """The history checker and the exerciser, on four nodes of this guest, until finish()."""

    def __init__(self, cluster, nodes, name):
        def start(helper, *args):
            job = subprocess.Popen([HELPERS / helper, *map(str, args)], stdin=subprocess.PIPE,
                                   stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
            cluster.undo.callback(job.wait)
            cluster.undo.callback(job.kill)
            return job

        self.file = cluster.export / name
        self.jobs = [
            start("history", "unhealthy", 0, 300, *(node.coop / name for node in nodes), LEASE_MS),
            start("exercise", "-o", SEED, 0, cluster.export / "exercised",
                  *(node.coop / "exercised" for node in nodes))]

    def committed(self):
        """Returns, for each writer, the number of its last commit that the server has."""
        for job in self.jobs:
            assert job.poll() is None or job.stdin.closed, job.stdout.read()
        with open(self.file, "rb", buffering=0) as file:
            return struct.unpack("<8I", os.pread(file.fileno(), 32, 4096))[::2]

    def advance(self, commits=3, writers=range(4)):
        """Wait until each of the writers has made that many more commits."""
        before = self.committed()
        try:
            wait_for("commits", lambda: all(self.committed()[i] >= before[i] + commits
                                            for i in writers), RECOVERY_SECONDS)
        except AssertionError:
            note(f"from {before} to {self.committed()}")
            for job in self.jobs:
                for stack in Path(f"/proc/{job.pid}/task").glob("*/stack"):
                    note(" < ".join(re.findall(r"\] ([\w.]+)", stack.read_text())))
            raise

    def outlast_leases(self, writers=range(4)):
        time.sleep(2 * LEASE_MS / 1000)
        if writers:
            self.advance(writers=writers)

    def finish(self):
        for job in self.jobs:
            job.stdin.close()
        verdict, operations = outputs = [job.stdout.read() for job in self.jobs]
        note(f"{verdict}{operations.strip()} random operations")
        equal([job.wait() for job in self.jobs], [0, 0])
        verdict = json.loads(verdict.splitlines()[-1])
        equal([verdict["violations"], sum(self.committed())], [0, verdict["writes"]])
        assert verdict["reads"] and int(operations), outputs


def assert_recovers(cluster):
    """Assert that the nodes recover by themselves: they share a new file and see each other's
    commits.
    """
    nodes = [node for node in cluster.nodes if getattr(node, "alive", True)]
    addresses = [node.address for node in nodes]
    local = [node for node in nodes if node in cluster.local]

    def all_up():
        time.sleep(0.5)
        return all(peer["state"] != "down" for node in nodes
                   for address, peer in node.peers().items() if address in addresses)

    wait_for("the peers", all_up, RECOVERY_SECONDS)
    time.sleep(LEASE_MS / 1000)
    cluster.make_pattern("afterwards", 2 * MiB)
    with counted(cluster, nodes) as stats:
        for node in nodes:
            node.read_pattern(node.coop / "afterwards", 1)
    sampled = stats["fetch_sampled"] * BLOCK
    assert sampled <= SAMPLES * BLOCK * len(nodes), stats
    equal([stats["bytes_server"] - sampled, stats["bytes_peer"] + sampled],
          [2 * MiB, (len(nodes) - 1) * 2 * MiB])
    cluster.make_file("fresh", bytes(100))
    equal(run(HELPERS / "stale", 5, *(node.coop / "fresh" for node in local[:3])).stdout, "0\n")


@contextlib.contextmanager
def ordeal(cluster, root=None):
    """Keep the first four nodes under load during the block.

    With `root`, the load uses a file whose tree has its root on that node.
    """
    if root:
        place(cluster, "checked", root)
    (cluster.export / "checked").write_bytes(bytes(MiB))
    load = Load(cluster, cluster.nodes[:4], "checked")
    load.advance()
    yield load
    load.advance()
    load.finish()
    assert_recovers(cluster)
