# SPDX-License-Identifier: GPL-2.0
"""Finds the tests, runs them and reports in TAP.

A test is a function test_* in a file test_*.py, and each such file is a suite. A test whose
first parameter is `cluster` gets a cluster, and needs root. A test with a parameter `vers` has
two cases: one on NFS 3, and one on the server's newest NFS 4.
"""
import contextlib
import dataclasses
import errno
import faulthandler
import fnmatch
import gc
import importlib
import os
import shutil
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

from .cluster import Cluster, usual_server
from .guests import report_progress
from .kernel_log import DAMAGE, TROUBLE, KernelLog
from .queue import Queue
from .system import DEBUG_KERNEL, Skip
from .tags import tags

HANG_SECONDS = 7200 if os.environ.get("COOPFS_SOAK") else 900
KCSAN = Path("/sys/kernel/debug/kcsan")


def scaled(count):
    """Shorten a test on the debug kernel, which is about eight times as slow as the stock one."""
    return count // 8 if DEBUG_KERNEL else count


def amount(usual, soak):
    """How much work a test does: `soak` under `make soak`, and otherwise `usual`, scaled."""
    return soak if os.environ.get("COOPFS_SOAK") else max(1, scaled(usual))


def need_programs(*names):
    if missing := [name for name in names if not shutil.which(name)]:
        raise Skip(f"needs {', '.join(missing)}")


def need_library(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        raise Skip(f"needs Python's {name}")


def note(text):
    for line in str(text).splitlines():
        print(f"# {line}", flush=True)


@contextlib.contextmanager
def fails_with(*codes):
    try:
        yield
    except OSError as error:
        assert error.errno in codes, f"expected {errno.errorcode[codes[0]]}, got {error}"
    else:
        raise AssertionError(f"expected {errno.errorcode[codes[0]]}, but it succeeded")


def equal(actual, expected):
    if actual == expected:
        return
    if isinstance(actual, (bytes, bytearray)) and len(actual) > 64:
        at = next((i for i, (a, b) in enumerate(zip(actual, expected)) if a != b), None)
        where = "" if at is None else f"; at {at}: {actual[at:at + 8]} for {expected[at:at + 8]}"
        raise AssertionError(f"got {len(actual)} bytes for {len(expected)}{where}")
    raise AssertionError(f"got {actual!r:.500}, expected {expected!r:.500}")


@dataclasses.dataclass
class Case:
    """A test, on one version of NFS if it has a `vers` parameter."""

    name: str
    suite: str
    function: Callable
    vers: str | None
    tags: set[str]
    # The options that tools/vm/run needs for a suite that is tagged needs_guests.
    vm_options: str


def parameters(function):
    return function.__code__.co_varnames[:function.__code__.co_argcount]


def cases_of(suite, server=None):
    """In the order of the file."""
    module = vars(importlib.import_module(f"test_{suite}"))
    for key, function in module.items():
        if not key.startswith("test_"):
            continue
        declared = module.get("TAGS", tags()), getattr(function, "tags", tags())
        for vers in usual_server(server).VERSIONS if "vers" in parameters(function) else (None,):
            name = f"{suite}.{key.removeprefix('test_')}{f':nfs{vers}' if vers else ''}"
            its_tags = set().union(*(each.of_case(vers) for each in declared))
            if vers != "3" or "needs_nfs4" not in its_tags:
                yield Case(name, suite, function, vers, its_tags,
                           module["VM_OPTIONS"] if "needs_guests" in its_tags else "")


def matches(case, pattern):
    if pattern.startswith("@"):
        return tags(pattern[1:]).common <= case.tags
    return fnmatch.fnmatch(case.name, pattern) or \
        case.name.startswith((pattern + ".", pattern + ":"))


def discover(patterns: Sequence[str] = ("*",), excluded: Sequence[str] = (),
             server: str | None = None) -> list[Case]:
    """A pattern is SUITE, SUITE.TEST, either with wildcards, or @TAG."""
    suites = sorted(path.stem.removeprefix("test_")
                    for path in Path(__file__).parents[1].glob("test_*.py"))
    wanted = {"*" if p.startswith("@") else p.partition(".")[0] for p in patterns}
    cases = [case for suite in suites if any(fnmatch.fnmatch(suite, p) for p in wanted)
             for case in cases_of(suite, server) if any(matches(case, p) for p in patterns)]
    if unmatched := [p for p in patterns if not any(matches(case, p) for case in cases)]:
        sys.exit(f"no test matches {' '.join(unmatched)}")
    return [case for case in cases if not any(matches(case, p) for p in excluded)]


class Runner:
    def __init__(self):
        self.cluster = self.log = None

    def get_cluster(self):
        if os.geteuid():
            raise Skip("needs root")
        if not self.cluster:
            assert not KCSAN.exists() or "enabled: 1" in KCSAN.read_text(), "KCSAN is off"
            self.log = KernelLog()
            # Emulated nodes share a CPU or two, and a starved one would pass for dead.
            self.cluster = Cluster(timeout="6s")
        return self.cluster

    def run(self, case):
        """Returns None if the test failed, a SKIP directive if it was skipped, or else ""."""
        directive = None
        try:
            case.function(*([self.get_cluster()] if "cluster" in parameters(case.function) else []),
                          **({"vers": case.vers} if case.vers else {}))
            directive = ""
        except Skip as reason:
            directive = f" # SKIP {reason}"
        except Exception:
            note(traceback.format_exc())
        if not self.cluster:
            return directive
        # Files that a failed test left open would keep its mounts busy.
        gc.collect()
        try:
            self.cluster.reset()
        finally:
            log = self.log.read()
            if directive is None or TROUBLE.search(log) or \
                    (DAMAGE in log and "damages" not in case.tags):
                note(log)
                directive = None
        return directive


def run_cases(cases):
    """Print a line of TAP for each. Returns how many ran, and how many of those failed."""
    runner, number, failures = Runner(), 0, 0
    gc.freeze()
    for number, case in enumerate(cases, 1):
        # A host test runs at the lowest priority, and may have to wait long for the CPU.
        faulthandler.dump_traceback_later(HANG_SECONDS * (4 if "host" in case.tags else 1),
                                          exit=True)
        report_progress()
        start = time.monotonic()
        directive = runner.run(case)
        failures += directive is None
        print(f"{'not ok' if directive is None else 'ok'} {number} {case.name}"
              f"{directive or f' # {time.monotonic() - start:.1f} s'}", flush=True)
    if runner.cluster:
        runner.cluster.close()
    return number, failures


def run_matching(patterns, excluded):
    cases = discover(patterns or ["*"], excluded)
    if not cases:
        sys.exit("every test is excluded")
    print(f"TAP version 13\n1..{len(cases)}", flush=True)
    return 1 if run_cases(cases)[1] else 0


def run_queue(directory):
    """Take tests from a queue until it is empty. The count comes last, as TAP allows."""
    queue = Queue(directory)
    suites = {name.partition(".")[0] for name in queue.names}
    cases = {case.name: case for suite in sorted(suites) for case in cases_of(suite)}
    print("TAP version 13", flush=True)
    count, failures = run_cases(cases[name] for name in queue.take())
    print(f"1..{count}", flush=True)
    return 1 if failures else 0
