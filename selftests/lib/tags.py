# SPDX-License-Identifier: GPL-2.0
"""The tags that say where a test runs. tools/vm/test chooses tests by them.

    TAGS = tags("stock")                # for every test in the file

    @tags("quick", nfs4="debug")        # these are added; "debug" only to the NFS 4 case
    def test_something(cluster, vers):

A test needs no tags. `make test` then runs its NFS 3 case, if it has one, on the stock kernel,
and its other case on the debug kernel.
"""

KNOWN = {
    # How long the test takes.
    "quick",                # `make check` runs it too.
    "slow",                 # It is started early, so that it does not end long after the others.

    # Where `make test` runs it. A test that has both "stock" and "debug" runs twice.
    "host",                 # Outside any guest. It needs neither the module nor root.
    "stock",                # On Debian's 6.12.
    "debug",                # On the kernel with KASAN and lockdep.
    "extended",             # Nowhere, and the targets for other kernels leave it out too.

    # What it cannot run without.
    "needs_nfs4",           # A feature that NFS 3 lacks. The test gets no NFS 3 case.
    "needs_debug",          # A feature of the debug kernel. This overrides "stock".
    "needs_kmemleak",       # The debug kernel, booted with its leak detector on.
    "needs_broken_module",  # The module that is built to ignore notices.
    "needs_release",        # Release 0.1.0, which is built from the git history.
    "needs_guests",         # Several guests, as the file's VM_OPTIONS for tools/vm/run describe.
    "needs_machines",       # The installed systems that `make test-install` makes.

    # What it may do.
    "damages",              # Make a checksum fail, which fails any other test.

    # Which other targets run it.
    "old",                  # `make test-6.1` and `make test-new`, although it is "extended".
    "arm64",                # `make test-arm64`.
    "all_servers",          # `make test-servers`.
    "soak_debug",           # `make soak`, at full length on the debug kernel.
    "soak_stock",           # `make soak`, at full length on the stock kernel or on the host.
    "coverage",             # `make soak`, as `make test` runs it on the debug kernel.
}


class tags:
    """A decorator for one test, or the value of TAGS for a whole file."""

    def __init__(self, *names, nfs3="", nfs4=""):
        """`nfs3` and `nfs4` each hold more tags, separated by spaces, for that case alone."""
        self.common = set(names)
        self.by_version = {"3": set(nfs3.split()), "4": set(nfs4.split())}
        if unknown := self.common.union(*self.by_version.values()) - KNOWN:
            raise ValueError(f"unknown tag {', '.join(sorted(unknown))}; see {__file__}")

    def __call__(self, test):
        if hasattr(test, "tags"):
            raise ValueError(f"{test.__name__} has two lists of tags")
        if any(self.by_version.values()) and "vers" not in test.__code__.co_varnames:
            raise ValueError(f"{test.__name__} has tags for a version of NFS, but no `vers`")
        test.tags = self
        return test

    def of_case(self, vers):
        """`vers` is None for a test that has only one case."""
        return self.common | (self.by_version[vers[0]] if vers else set())
