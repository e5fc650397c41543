# SPDX-License-Identifier: GPL-2.0
"""A machine in the middle of some nodes' connections, which can record and change their bytes.

    n2, n3, ... ---> middle ---> n1

The nodes are listed by their names, and the others resolve n1's name to the middle.
"""
import contextlib
import socket
import threading

from .cluster import KEY, PORT, each


class Stream:
    """One direction of one connection. `seen` has what its sender has sent so far."""

    def __init__(self, from_dialler):
        self.from_dialler, self.seen = from_dialler, bytearray()


class Middle:
    """Set `change` to a function of a Stream and its next bytes, which returns the bytes to send.

    If that returns None, the connection is closed.
    """

    def __init__(self, host, nodes):
        self.host, self.nodes, self.target = host, nodes, nodes[0]
        self.change, self.streams, self.sockets, self.threads = None, [], [], []
        with host.ns.entered():
            self.listener = socket.create_server(("", PORT))
        self.acceptor = threading.Thread(target=self._accept)
        self.acceptor.start()

    def _accept(self):
        with self.host.ns.entered(), contextlib.suppress(OSError):
            while True:
                dialler = self.listener.accept()[0]
                try:
                    listener = socket.create_connection((self.target.address, PORT))
                except ConnectionError:
                    dialler.close()
                    continue
                self.sockets += [dialler, listener]
                out, back = Stream(from_dialler=True), Stream(from_dialler=False)
                self.streams += [out, back]
                self.threads.append(threading.Thread(target=self._relay,
                                                     args=(out, back, dialler, listener)))
                self.threads[-1].start()

    def _relay(self, out, back, dialler, listener):
        with dialler, listener:
            replies = threading.Thread(target=self._forward, args=(back, listener, dialler))
            replies.start()
            self._forward(out, dialler, listener)
            replies.join()

    def _forward(self, stream, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                changed = self.change(stream, data) if self.change else data
                stream.seen += data
                if changed is None:
                    break
                sink.sendall(changed)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def configure(self, config, nodes=None):
        """Apply settings on all the nodes, or on some."""
        def apply(node):
            hosts = [(self.host if other is self.target and other is not node else other, other)
                     for other in self.nodes]
            done = node.apply_by_name(",".join(other.name for other in self.nodes), "".join(
                f"{host.address} {other.name}\n" for host, other in hosts), config, KEY)
            assert not done.returncode, done.stderr

        each(apply, nodes or self.nodes)

    def has_seen(self, data):
        return any(data in stream.seen for stream in self.streams)

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.acceptor.join()
        for sock in self.sockets:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
        for thread in self.threads:
            thread.join()
        self.listener.close()


def flipped(data, at, bit=0):
    return data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1:]


def start_with_middle(cluster, count, config=""):
    """Returns the middle, and that many nodes."""
    *nodes, host = cluster.hosts(count + 1)
    middle = Middle(host, nodes)
    cluster.undo.callback(middle.close)
    cluster.undo.callback(cluster.unload)
    cluster.load()
    middle.configure(config)
    cluster.mount(nodes)
    return middle, nodes
