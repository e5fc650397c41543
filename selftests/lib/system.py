# SPDX-License-Identifier: GPL-2.0
"""System calls that Python lacks, and running programs."""
import contextlib
import ctypes
import functools
import os
import random
import re
import select
import subprocess
import termios
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
MODULE = Path(os.environ.get("COOPFS_MODULE", CHECKOUT / "coopfs.ko"))
BROKEN_MODULE = MODULE.parent / "broken/coopfs.ko"
# The tree in which the programs were built for this machine's architecture.
PROGRAMS = Path(os.environ.get("COOPFS_PROGRAMS", CHECKOUT))
COOPCTL = PROGRAMS / "tools/coopctl/coopctl"
COOPSIM = PROGRAMS / "tools/sim/coopsim"
HELPERS = PROGRAMS / "selftests/helpers"

SEED = int(os.environ.get("COOPFS_SEED") or 1)
DEBUG_KERNEL = os.path.exists("/proc/lockdep")

KiB, MiB = 1 << 10, 1 << 20
PAGE, BLOCK = os.sysconf("SC_PAGE_SIZE"), 256 * KiB
FINIT_MODULE, DELETE_MODULE = {"x86_64": (313, 176), "aarch64": (273, 106)}[os.uname().machine]
CLONE_NEWNS, CLONE_NEWUTS, CLONE_NEWUSER, CLONE_NEWNET = 1 << 17, 1 << 26, 1 << 28, 1 << 30
MS_RDONLY, MS_NOSUID, MS_NOEXEC, MS_REMOUNT, MS_BIND = 1, 2, 8, 32, 4096
MS_REC, MS_PRIVATE, MNT_DETACH = 16384, 1 << 18, 2
MAP_LOCKED = 0x2000

libc = ctypes.CDLL(None, use_errno=True)


class Skip(Exception):
    """The machine lacks what a test needs."""


def seeded():
    """A generator of random numbers that COOPFS_SEED repeats."""
    return random.Random(SEED)


def call(name, *args):
    args = [os.fsencode(a) if isinstance(a, (str, Path)) else a for a in args]
    result = getattr(libc, name)(*args)
    if result < 0:
        error = ctypes.get_errno()
        raise OSError(error, f"{name}{tuple(args)}: {os.strerror(error)}")
    return result


def mount(source, target, kind, options="", flags=0):
    call("mount", source, target, kind, ctypes.c_ulong(flags), options)


def umount(target, flags=0):
    call("umount2", target, flags)


def tmpfs(target, options=""):
    os.makedirs(target, exist_ok=True)
    mount("tmpfs", target, "tmpfs", options)


def private_mounts():
    call("unshare", CLONE_NEWNS)
    mount("none", "/", "none", flags=MS_REC | MS_PRIVATE)


def dependencies(path):
    """The modules that a module's file names as its dependencies."""
    names = re.search(rb"\0depends=([^\0]*)", Path(path).read_bytes())[1]
    return names.decode().replace(",", " ").split()


@functools.cache
def load_dependencies(path):
    if names := dependencies(path):
        run("modprobe", "-a", *names)


def insmod(path=MODULE):
    load_dependencies(path)
    with open(path, "rb") as module:
        call("syscall", FINIT_MODULE, module.fileno(), "", 0)


def rmmod(name="coopfs"):
    call("syscall", DELETE_MODULE, name, os.O_NONBLOCK)


def rmmod_when_unused():
    """Wait before unloading, because read-ahead in flight holds its mount, as it does on NFS."""
    wait_for("the module to be unused",
             lambda: Path("/sys/module/coopfs/refcnt").read_text() == "0\n")
    rmmod()


def move_clock(seconds):
    time.clock_settime(time.CLOCK_REALTIME, time.time() + seconds)


def unpacked(path):
    """A program or a library of the servers that tools/vm/fetch.sh unpacks."""
    if "COOPFS_UNPACKED" not in os.environ:
        raise Skip("needs COOPFS_UNPACKED=$(tools/vm/fetch.sh servers)")
    return Path(os.environ["COOPFS_UNPACKED"]) / path


def run(*argv, check=True, **kwargs):
    done = subprocess.run([str(a) for a in argv], capture_output=True, text=True,
                          errors="surrogateescape", **kwargs)
    if check and done.returncode:
        raise AssertionError(f"{done.args} gave {done.returncode}: {done.stdout}{done.stderr}")
    return done


def wait_for(what, condition, seconds=60):
    """Poll until the condition holds. The time limit exists only to end a hang."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting for {what} after {seconds} s"
        time.sleep(0.02)
    return result


class Namespace:
    """A network namespace with a host name of its own, which lives until close()."""

    KINDS = {"net": CLONE_NEWNET, "uts": CLONE_NEWUTS}

    def __init__(self, name):
        with self._returning():
            call("unshare", CLONE_NEWNET | CLONE_NEWUTS)
            # NFS 4 names a client by its host name, and equal names evict each other.
            call("sethostname", name, len(name))
            self.fds = self._current()
        self.path = f"/proc/{os.getpid()}/fd/{self.fds['net']}"

    def _current(self):
        return {kind: os.open(f"/proc/thread-self/ns/{kind}", os.O_RDONLY) for kind in self.KINDS}

    @contextlib.contextmanager
    def _returning(self):
        home = self._current()
        try:
            yield
        finally:
            for kind, fd in home.items():
                call("setns", fd, self.KINDS[kind])
                os.close(fd)

    @contextlib.contextmanager
    def entered(self):
        with self._returning():
            for kind, fd in self.fds.items():
                call("setns", fd, self.KINDS[kind])
            yield

    def run(self, *argv, **kwargs):
        with self.entered():
            return run(*argv, **kwargs)

    def ip(self, *commands):
        self.run("ip", "-batch", "-", input="\n".join(commands) + "\n")

    def read(self, path):
        with self.entered():
            return Path(path).read_text()

    def write(self, path, text):
        with self.entered():
            Path(path).write_text(text)

    def link_bytes(self, device):
        """Returns the bytes received and the bytes sent, including headers."""
        for line in self.read("/proc/thread-self/net/dev").splitlines():
            if line.split()[0] == f"{device}:":
                return int(line.split()[1]), int(line.split()[9])

    def close(self):
        for fd in self.fds.values():
            os.close(fd)


class Terminal:
    """A command on a terminal of 80 by 24. It must succeed by the end of the `with` block."""

    def __init__(self, ns, *argv):
        self.master, self.slave = os.openpty()
        termios.tcsetwinsize(self.slave, (24, 80))
        self.settings, self.text = termios.tcgetattr(self.slave), ""
        with ns.entered():
            self.process = subprocess.Popen(argv, stdin=self.slave, stdout=self.slave,
                                            stderr=self.slave)

    def expect(self, text):
        while text not in self.text:
            assert select.select([self.master], [], [], 60)[0], f"no {text!r} in {self.text!r}"
            self.text += os.read(self.master, 65536).decode(errors="replace")

    def __enter__(self):
        return self

    def __exit__(self, error, *details):
        if error:
            self.process.kill()
        status, settings = self.process.wait(), termios.tcgetattr(self.slave)
        os.close(self.master)
        os.close(self.slave)
        assert error or (status, settings) == (0, self.settings), self.text
