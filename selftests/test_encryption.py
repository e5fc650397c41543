# SPDX-License-Identifier: GPL-2.0
"""`network = encrypted`, against tampering, replay, truncation and downgrade on our own network."""
import os
import struct

from lib import secure, wire
from lib.checks import (assert_healthy, await_peers, counted, evict, opened, read_together,
                        sent_once)
from lib.cluster import KEY, configuration
from lib.fake import captured_read, with_fake_peer
from lib.harness import amount, equal, note
from lib.kerberos import Kerberos
from lib.middle import flipped, start_with_middle
from lib.mutants import mutate
from lib.ordeal import assert_recovers
from lib.placement import place
from lib.reports import assert_diagnosis
from lib.system import BLOCK, HELPERS, MiB, run, seeded, wait_for
from lib.tags import tags

TAGS = tags("soak_debug")

# Encryption is so slow under emulation that a link could pass for a slow one with a short timeout.
PATIENT = "timeout = 20s\n"
ENCRYPTED = PATIENT + "network = encrypted\n"
PLAIN = PATIENT + "network = plain\n"
SECRET = b"attack at dawn. "
PING = secure.request(wire.PING, id=0)
# Where the capabilities are in a hello's frame.
CAPABILITIES = wire.HEADER.size + wire.SHORT_HELLO


def start_alone(cluster, config=ENCRYPTED):
    """Returns a node, and a host that is listed as its peer but runs none."""
    node, host = cluster.hosts(2)
    cluster.start([node])
    node.apply(configuration([node.address, host.address], config), KEY)
    return node, host


@tags("quick", "arm64", "stock", "debug")
def test_nodes_share_and_stay_coherent(cluster):
    nodes = cluster.start(3, config=ENCRYPTED)
    # The nodes would rightly prefer a fast server.
    cluster.limit([cluster.server], "4mbit")
    cluster.make_pattern("f", MiB + 1000)
    with sent_once(cluster, MiB + 1000, 3):
        read_together([node.coop / "f" for node in nodes])
    cluster.make_file("g", bytes(100))
    equal(run(HELPERS / "stale", 5, *(node.coop / "g" for node in nodes)).stdout, "0\n")
    totals = cluster.totals()
    assert totals["connections_encrypted"] >= totals["connections_opened"] > 0, totals


@tags("stock")
def test_the_wire_shows_nothing(cluster):
    middle, (a, b) = start_with_middle(cluster, 2, ENCRYPTED)
    for name, config, visible in ("f", ENCRYPTED, False), ("g", PLAIN, True):
        middle.configure(config)
        cluster.make_file(name, SECRET * 20000)
        await_peers([a, b])
        with counted(cluster) as stats:
            for node in a, b:
                equal((node.coop / name).read_bytes(), SECRET * 20000)
        equal([stats["bytes_peer"], middle.has_seen(SECRET)], [320000, visible])


@tags("stock")
def test_another_implementation_of_noise_can_read(cluster):
    node, fake, read = captured_read(cluster)
    cluster.undo.callback(cluster.unload)
    file, version, *_ = wire.READ_BODY.unpack_from(read)
    ephemerals = set()
    for _ in range(2):
        with secure.Encrypted(fake.host, node, capabilities=secure.CAN_ENCRYPT |
                              secure.MUST_ENCRYPT | secure.WANTS_CHECKSUMS) as conn:
            ephemerals.add(conn.shake_hands().answer.body[:32])
            frame = secure.request(wire.READ, wire.READ_BODY.pack(file, version, 0, BLOCK, 0, 0),
                                   checksums=True)
            # Records need not end where frames do, nor arrive in one piece.
            for byte in conn.seal(frame[:5]) + conn.seal(frame[5:]):
                conn.send(bytes([byte]))
            equal(secure.checked_reply(conn).data, (cluster.export / "f").read_bytes()[:BLOCK])
    equal(len(ephemerals), 2)


@tags("damages")
def test_only_the_next_authentic_record_is_accepted(cluster):
    node, host = start_alone(cluster)

    def replayed(conn):
        record = conn.seal(PING)
        conn.send(record)
        assert conn.record()
        return record

    def skipped(conn):
        conn.seal(PING)
        return conn.seal(PING)

    def reflected(conn):
        conn.send(conn.seal(PING))
        return conn.record()

    def from_another_connection(conn):
        with secure.Encrypted(host, node) as other:
            return other.shake_hands().seal(PING)

    def shortened(conn):
        record = conn.seal(PING)
        return struct.pack(">H", len(record) - 3) + record[2:-1]

    forgeries = [replayed, skipped, reflected, from_another_connection, shortened,
                 lambda conn: flipped(conn.seal(PING), 2),
                 lambda conn: flipped(conn.seal(PING), 33),
                 lambda conn: conn.seal(b""), lambda conn: bytes(2), lambda conn: PING * 9,
                 lambda conn: struct.pack(">H", secure.RECORD_MAX + 1)]
    for forge in forgeries:
        with secure.Encrypted(host, node) as conn:
            conn.send(forge(conn.shake_hands()))
            equal(conn.record(), b"")
    equal(node.stats()["checksum_errors"], len(forgeries))

    with secure.Encrypted(host, node) as conn:
        conn.send(conn.shake_hands().seal(PING)[:-1])
        equal(conn.finish(), b"")


def test_the_handshake_needs_the_key_and_cannot_be_replayed(cluster):
    node, host = start_alone(cluster)
    with secure.Encrypted(host, node, key="11" * 32) as conn:
        conn.send(conn.proof)
        equal(conn.conn.receive()[2:4], (wire.WRONG_KEY, b""))
    with secure.Encrypted(host, node) as recorded, wire.connect(host, node) as conn:
        recorded.shake_hands()
        conn.send(wire.HELLO, recorded.hello)
        conn.receive()
        conn.sock.sendall(recorded.proof)
        equal(conn.receive().status, wire.WRONG_KEY)
    # A plain frame that follows the proof at once must not pass for a decrypted one.
    with secure.Encrypted(host, node) as conn:
        conn.send(conn.proof + PING)
        equal(conn.conn.receive(), None)
    equal([node.stats()[name] for name in ("connections_refused", "connections_encrypted")], [3, 1])


@tags("stock")
def test_a_dialler_that_has_the_key_cannot_talk_plainly(cluster):
    node, host = start_alone(cluster, PLAIN)
    with wire.dial(host, node) as before:
        node.apply(configuration([node.address, host.address], ENCRYPTED), KEY)
        equal(before.receive(), None)
    for newest in 1, 2:
        with wire.connect(host, node) as conn:
            conn.send(wire.HELLO, wire.hello(host.address, node.address, 1, newest))
            equal([conn.receive().status, conn.receive()], [wire.UNSUPPORTED, None])
    conn, ours, theirs = secure.greet(host, node, secure.CAN_ENCRYPT)
    with conn:
        conn.send(wire.PROOF, wire.proof(KEY, ours, theirs, 1))
        equal(conn.receive(), None)


@tags("stock")
def test_a_listener_that_cannot_encrypt_is_asked_nothing(cluster):
    node, fake = with_fake_peer(cluster, lambda conn, frame: None, ENCRYPTED, size=MiB)
    node.read_pattern(node.coop / "f", 1)
    equal([fake.requests, node.peers()[fake.host.address]["cause"]], [[], "version"])
    assert node.stats()["fallback_protocol"]


@tags("stock")
def test_the_demand_cannot_be_removed_on_the_way(cluster):
    """The reader would accept a plain connection, and is told that the holder does too."""
    middle, (a, b) = start_with_middle(cluster, 2, PLAIN)

    def downgrade(stream, data):
        if stream.seen or len(data) <= CAPABILITIES:
            return data
        return (data[:CAPABILITIES] + bytes([data[CAPABILITIES] & ~secure.MUST_ENCRYPT]) +
                data[CAPABILITIES + 1:])

    middle.change = downgrade
    for name, demanding in ("f", [a]), ("g", [b]), ("h", [a, b]):
        middle.configure(PLAIN)
        await_peers([a, b])
        middle.configure(ENCRYPTED, demanding)
        cluster.make_file(name, SECRET * 1000)
        for node in a, b:
            equal((node.coop / name).read_bytes(), SECRET * 1000)
        equal([middle.has_seen(SECRET), b.stats()["bytes_peer"]], [False, 0])
    # Both ends have encrypted, and so only the prologue can have shown the change.
    wait_for("the refusal", lambda: b.peers()[middle.host.address].get("cause") == "key")


@tags("damages", "stock")
def test_a_reply_that_is_changed_or_cut_short_is_not_used(cluster):
    middle, (a, b) = start_with_middle(cluster, 2, ENCRYPTED + "checksums = off")
    for name, attack, errors in ("f", lambda data: flipped(data, len(data) // 2), 1), \
                                ("g", lambda data: None, 0):
        def change(stream, data):
            if len(stream.seen) < 100000 or len(data) < 1000:
                return data
            middle.change = None
            return attack(data)

        cluster.make_pattern(name, MiB)
        a.read_pattern(a.coop / name, 1)
        await_peers([a, b])
        middle.change = change
        with counted(cluster, [b]) as stats:
            b.read_pattern(b.coop / name, 1)
        equal([middle.change, stats["checksum_errors"]], [None, errors])
        assert stats["bytes_server"], stats


@tags("stock")
def test_it_is_turned_on_one_node_at_a_time(cluster):
    nodes = cluster.start(3, config=PLAIN)
    cluster.make_pattern("f", BLOCK)
    nodes[0].read_pattern(nodes[0].coop / "f", 1)
    for number, switched in enumerate(nodes):
        cluster.configure(ENCRYPTED, [switched])
        await_peers(nodes)
        with counted(cluster) as stats:
            for node in nodes[1:]:
                node.read_pattern(node.coop / "f", 1)
                evict(node.coop / "f")
        equal([stats["bytes_peer"], stats["bytes_server"]], [2 * BLOCK, 0])
        if not number:
            assert all(node.stats()["connections_encrypted"] for node in nodes)
            assert_diagnosis(nodes[1], ("settings", [switched.address], "'network'", "the same"))
    assert_diagnosis(nodes[1])


@tags("stock", "needs_nfs4")
def test_kerberos_mounts_are_shared_only_with_it(cluster):
    server = cluster.add_server(Kerberos)
    for flavour in "krb5i", "krb5p":
        for config, shared in (PLAIN, False), (ENCRYPTED, True):
            a, b = cluster.start(2, server=server, config=config, nfs_options=f"sec={flavour}")
            if not (cluster.export / "f").exists():
                cluster.make_file("f", SECRET * 1000)
            for node in a, b:
                equal((node.coop / "f").read_bytes(), SECRET * 1000)
            equal((flavour, b.stats()["bytes_peer"]), (flavour, 16000 * shared))
            if not shared:
                assert_diagnosis(a, ("mount", [], "signed or encrypted", "network = encrypted"))
            cluster.unload()


@tags("stock", "needs_nfs4")
def test_a_plain_host_passes_on_no_bytes_of_a_kerberos_mount(cluster):
    server = cluster.add_server(Kerberos)
    writer, reader, root = cluster.start(3, server=server, nfs_options="sec=krb5p",
                                         config=ENCRYPTED + "[cache]\ncopy-cost = always")
    for name, network in ("f", "encrypted"), ("g", "plain"):
        place(cluster, name, root)
        cluster.configure(f"{PATIENT}network = {network}", [root])
        cluster.make_file(name, bytes(100))
        await_peers(cluster.nodes)
        with opened(writer, reader, name=name) as (out, source), counted(cluster) as stats:
            for _ in range(3):
                source.read()
                os.pwrite(out.fileno(), SECRET, 0)
                os.fsync(out.fileno())
                equal(os.pread(source.fileno(), 16, 0), SECRET)
        equal([bool(stats["notices_received"]), bool(stats["bytes_updated"])],
              [True, network == "encrypted"])


@tags("damages", "slow")
def test_fuzz(cluster):
    """Mutants of the handshake, of records, and of the frames with checksums inside them."""
    a, b, host = cluster.hosts(3)
    cluster.start([a, b], config=ENCRYPTED)
    rng, answered = seeded(), 0
    both = secure.CAN_ENCRYPT | secure.WANTS_CHECKSUMS
    bodies = {wire.DISCARD: bytes(24), wire.HEALTH: b"", wire.READ: bytes(72), wire.PING: b""}
    for _ in range(amount(400, soak=1000)):
        kind, layer = rng.choice([*bodies]), rng.choice(["proof", "record", "frame", "body"])
        body = mutate(rng, bodies[kind])[:256] if layer == "body" else bodies[kind]
        frame = secure.request(kind, body, checksums=True)
        with secure.Encrypted(host, a, capabilities=both) as conn:
            if layer == "proof":
                conn.send(mutate(rng, conn.proof))
            else:
                conn.shake_hands()
                if layer == "frame":
                    frame = mutate(rng, frame[:-4])
                    frame += rng.choice([secure.checksum(frame), rng.randbytes(4)])
                record = conn.seal(frame)
                conn.send(mutate(rng, record) if layer == "record" else record)
            if layer == "body":
                equal(secure.checked_reply(conn).type, kind)
                answered += 1
            conn.finish()
    stats = a.stats()
    note(f"{answered} answered, {stats['checksum_errors']} failed checks, "
         f"{stats['connections_refused']} refused")
    assert answered and stats["checksum_errors"] and stats["connections_refused"], stats
    cluster.limit([cluster.server], "4mbit")
    assert_recovers(cluster)
    assert_healthy(b.stats())
