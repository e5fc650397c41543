# SPDX-License-Identifier: GPL-2.0
"""The NFS server and the nodes. Each is a namespace with one interface, e0."""
import contextlib
import importlib
import json
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

from . import netlink
from .system import (COOPCTL, HELPERS, MNT_DETACH, MS_BIND, Namespace, mount, private_mounts, tmpfs,
                     umount, wait_for)

BASE = Path("/run/coopfs")
SERVER_ADDRESS = "192.0.2.1"
MOUNTD_PORT = 20048
STATD_PORT = 662
# The links between guests have no segmentation offload, and the emulator is slow for each packet,
# so those links use large packets.
MTU = 1500 if os.environ.get("COOPFS_GUESTS", "1") == "1" else 60000
SHELL_ENV = {**os.environ, "PATH": f"{COOPCTL.parent}:{os.environ['PATH']}"}


def isolate():
    """Keep our mounts, and the NFS daemons' state, from the rest of the machine."""
    private_mounts()
    tmpfs("/run", "mode=755")
    tmpfs("/var/lib/nfs")
    BASE.mkdir()
    passwd = Path("/etc/passwd").read_text()
    if "\n_rpc:" not in passwd:
        (BASE / "passwd").write_text(passwd + "_rpc:x:65000:65534::/run:/bin/false\n")
        mount(BASE / "passwd", "/etc/passwd", "none", flags=MS_BIND)


def rpc_calls(ns, side):
    """How many calls the kernel's "nfs" has made in a namespace, or its "nfsd" has answered."""
    return int(re.search(r"^rpc (\d+)", ns.read(f"/proc/thread-self/net/rpc/{side}"), re.M)[1])


class Host:
    def __init__(self, name, number):
        self.name = name
        self.address = f"192.0.2.{number}"
        self.address6 = f"2001:db8::{number}"
        self.home = BASE / name
        self.home.mkdir()
        self.ns = Namespace(name)
        self.daemons = []

    def bring_up(self):
        self.ns.ip("link set lo up", f"link set e0 mtu {MTU} up",
                   f"addr add {self.address}/24 dev e0",
                   f"addr add {self.address6}/64 dev e0 nodad")

    def ip(self, *commands):
        self.ns.ip(*commands)

    def link_bytes(self):
        return self.ns.link_bytes("e0")

    def bytes_sent(self):
        return self.link_bytes()[1]

    def spawn(self, *argv, **kwargs):
        with self.ns.entered(), open(self.home / "log", "a") as log:
            self.daemons.append(subprocess.Popen(
                [str(a) for a in argv], stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                start_new_session=True, **kwargs))
        return self.daemons[-1]

    def stop(self, daemon):
        self.daemons.remove(daemon)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(daemon.pid, signal.SIGKILL)
        daemon.wait()

    def log(self):
        return (self.home / "log").read_text()

    def assert_running(self):
        assert all(d.poll() is None for d in self.daemons), self.log()

    def listens(self, port):
        self.assert_running()
        return f":{port:04X} 00000000:0000 0A" in self.ns.read("/proc/thread-self/net/tcp")

    def start_lock_daemons(self):
        """Start rpcbind and statd, with state of this host's own.

        NFS 3 locks need them on both the client and the server.
        """
        def own_state():
            private_mounts()
            tmpfs("/run")
            tmpfs("/var/lib/nfs")
            for path in "/run/rpcbind", "/var/lib/nfs/sm", "/var/lib/nfs/sm.bak":
                os.mkdir(path)

        if not self.listens(111):
            self.spawn("rpcbind", "-f", preexec_fn=own_state)
            wait_for("rpcbind", lambda: self.listens(111))
            self.spawn("rpc.statd", "--foreground", "--no-notify", "--port", STATD_PORT,
                       preexec_fn=own_state)
            wait_for("statd", lambda: self.listens(STATD_PORT))

    def close(self):
        while self.daemons:
            self.stop(self.daemons[-1])
        self.ns.close()


class AnyServer(Host):
    """Exports a tmpfs, and within it `small`, of 4 MiB, and `squashed`, with root_squash."""

    LEASE = 10
    # The versions of NFS that a test with a `vers` parameter runs on.
    VERSIONS = "3", "4.2"
    # What the nodes' [cluster] section needs for them to share this server's files.
    node_config = ""
    by_name: dict[str, "AnyServer"] = {}

    def __init__(self, name="server", number=1):
        super().__init__(name, number)
        self.export = self.home / "export"
        self.by_name[name] = self

    def make_exports(self):
        if not self.export.exists():
            tmpfs(self.export, "size=75%")
        tmpfs(self.export / "small", "size=4m")
        tmpfs(self.export / "squashed")

    def prepare_mount(self, node, vers, options):
        """Get a node ready to mount this server. Returns the version and the options to use."""
        return vers, options

    def close(self):
        super().close()
        umount(self.export, MNT_DETACH)
        shutil.rmtree(self.home)
        del self.by_name[self.name]


class Server(AnyServer):
    """Linux's own server, knfsd."""

    EXPORT_OPTIONS = "rw,insecure,no_subtree_check"

    def start(self):
        def own_state():
            private_mounts()
            tmpfs("/var/lib/nfs")
            os.mkdir("/var/lib/nfs/pipefs")
            mount("pipefs", "/var/lib/nfs/pipefs", "rpc_pipefs")
            mount("nfsd", "/proc/fs/nfsd", "nfsd")

        self.make_exports()
        self.start_lock_daemons()
        options = self.EXPORT_OPTIONS
        mountd = self.spawn("sh", "-ec", f"""
            cd {self.export}
            # It knows that no client has state to reclaim, which ends the grace period.
            nfsdcld --foreground --pipefsdir /var/lib/nfs/pipefs --storagedir /var/lib/nfs &
            until [ -s /var/lib/nfs/main.sqlite ]; do sleep 0.1; done
            touch /var/lib/nfs/etab /var/lib/nfs/rmtab
            exportfs -i -o {options},fsid=0,no_root_squash "*:$PWD"
            exportfs -i -o {options},fsid=1,no_root_squash "*:$PWD/small"
            exportfs -i -o {options},fsid=2,root_squash "*:$PWD/squashed"
            rpc.nfsd --grace-time {self.LEASE} --lease-time {self.LEASE} 8
            echo Y >/proc/fs/lockd/nlm_end_grace
            # Linux 6.1's nfsd warns if mountd has looked for a client's file before it was there.
            mount -t tmpfs hidden /proc/fs/nfsd/clients
            exec rpc.mountd --foreground --port {MOUNTD_PORT}""", preexec_fn=own_state)
        wait_for("mountd", lambda: self.listens(MOUNTD_PORT))
        self.pid = mountd.pid
        self.control = Path(f"/proc/{self.pid}/root/proc/fs/nfsd")

    def admin(self, *argv):
        """Run a command in the mount namespace of the server's daemons."""
        return self.ns.run("nsenter", "-t", self.pid, "-m", *argv).stdout

    @contextlib.contextmanager
    def exporting(self, name, fsid, client="*"):
        """Export a directory during the block, without root_squash."""
        target = f"{client}:{self.export}/{name}"
        self.admin("exportfs", "-i", "-o",
                   f"{self.EXPORT_OPTIONS},fsid={fsid},no_root_squash", target)
        try:
            yield
        finally:
            self.admin("exportfs", "-u", target)

    def trusting(self, node):
        return self.exporting("squashed", 2, node.address)

    @contextlib.contextmanager
    def mounted(self, name, *source):
        """Export another filesystem. Gives a path to it on the server."""
        (self.export / name).mkdir()
        self.admin("mount", *source, self.export / name)
        try:
            with self.exporting(name, 3):
                yield Path(f"/proc/{self.pid}/root{self.export}/{name}")
        finally:
            self.admin("umount", "--lazy", self.export / name)
            (self.export / name).rmdir()

    @contextlib.contextmanager
    def stopped(self):
        """Stop the server during the block. Its clients must reclaim their state afterwards."""
        (self.control / "threads").write_text("0\n")
        try:
            yield
        finally:
            self.admin("rpc.nfsd", "--grace-time", self.LEASE, "--lease-time", self.LEASE, 8)

    def calls(self):
        return rpc_calls(self.ns, "nfsd")

    def close(self):
        (self.control / "threads").write_text("0\n")
        super().close()


class Node(Host):
    """A client of the server.

    Its methods take and return only what JSON can carry, so that a RemoteNode can call them from
    another guest.
    """

    def __init__(self, name, number):
        super().__init__(name, number)
        self.mounts = []

    def _mount(self, source, name, kind, options, flags=0):
        target = self.home / name
        target.mkdir(exist_ok=True)
        with self.ns.entered():
            mount(source, target, kind, options, flags)
        return str(target)

    def mount_nfs(self, vers, export="", options="", flags=0, server=SERVER_ADDRESS,
                  host="server"):
        """Make a new NFS mount for one test. `host` is the name of the server at that address."""
        if host in AnyServer.by_name:
            vers, options = AnyServer.by_name[host].prepare_mount(self, vers, options)
        if vers == "3":
            export = f"{BASE}/{host}/export/{export}"
            options += f",port=2049,mountport={MOUNTD_PORT},mountproto=tcp"
            options += "" if self.listens(STATD_PORT) else ",nolock"
        else:
            options += f",clientaddr={self.address}"
        self.mounts.append(self._mount(
            f"{server}:/{export.strip('/')}", f"mount{len(self.mounts)}", "nfs",
            f"vers={vers},addr={server},proto=tcp,{options}", flags))
        return self.mounts[-1]

    def mount_coopfs(self, lower, options=""):
        self.mounts.append(self._mount(lower, f"mount{len(self.mounts)}", "coopfs", options))
        return self.mounts[-1]

    def unmount_all(self):
        while self.mounts:
            umount(self.mounts[-1])
            self.mounts.pop()

    def shell(self, command):
        done = self.ns.run("bash", "-c", command, cwd=BASE, env=SHELL_ENV, check=False)
        return done.stdout + done.stderr

    def run(self, *argv):
        return self.ns.run(*argv).stdout

    def call(self, module, function, *args):
        return getattr(importlib.import_module(module), function)(*args)

    def coopctl(self, *args):
        return json.loads(self.ns.run(COOPCTL, "-j", *args).stdout)

    def stats(self):
        return netlink.counters(self.ns)

    def nfs_operations(self):
        """How many calls of each kind its NFS mount has made."""
        lines = Path("/proc/self/mountstats").read_text().split(f" on {self.nfs} ")[1]
        counts = re.findall(r"^\s+([A-Z_]+): (\d+) ", lines.split("\ndevice ")[0], re.M)
        return {name: int(count) for name, count in counts}

    def nfs_calls(self):
        """Count the node's NFS calls.

        This leaves out those that NFS 4 makes on a timer, to keep its session and to return
        delegations.
        """
        return sum(count for name, count in self.nfs_operations().items()
                   if name not in ("SEQUENCE", "DELEGRETURN"))

    def peers(self):
        return {peer["address"]: peer for peer in self.coopctl("peers")}

    def store(self, config, key):
        (self.home / "key").touch(0o600)
        (self.home / "key").write_text(key)
        (self.home / "coopfs.conf").write_text(config)

    def apply(self, config, key):
        self.store(config, key)
        self.coopctl("apply", self.home / "coopfs.conf")

    def apply_by_name(self, nodes, hosts, config, key):
        """Use these lines as /etc/hosts, and no other name service. Returns the process."""
        timeout = "" if "timeout" in config else "timeout = 6s\n"
        self.store(f"[cluster]\nnodes = {nodes}\nkey-file = key\n{timeout}{config}\n", key)
        (self.home / "hosts").write_text(hosts)
        (self.home / "nsswitch.conf").write_text("hosts: files\n")
        script = ("mount --bind hosts /etc/hosts && mount --bind nsswitch.conf /etc/nsswitch.conf "
                  '&& exec "$0" -j apply coopfs.conf')
        return self.ns.run("unshare", "-m", "sh", "-c", script, COOPCTL, cwd=self.home, check=False)

    def read_pattern(self, path, seed, *flags):
        self.ns.run(HELPERS / "pattern", "read", seed, *flags, path)

    def close(self):
        self.unmount_all()
        super().close()
        shutil.rmtree(self.home)


def settle(*paths):
    """Wait until the files can be shared, which is when their last change is a second old."""
    newest = max(os.stat(path).st_ctime for path in paths)
    time.sleep(max(0, newest + 1.1 - time.time()))
