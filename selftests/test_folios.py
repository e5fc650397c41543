# SPDX-License-Identifier: GPL-2.0
"""Sequential reads and writes use large folios, and a change to one page spares the others."""
import ctypes
import mmap
import os
import random
import struct

from lib.checks import assert_coherent, cached_pages, counted, opened
from lib.harness import Skip, equal
from lib.system import BLOCK, PAGE, MiB, call, libc
from lib.tags import tags

TAGS = tags("stock", "debug", "coverage")

FOLIO = 32 * 1024
# This is past the first windows of read-ahead, which are small, and is not a folio's first page.
INSIDE = MiB // 2 + 3 * PAGE
KPF_COMPOUND_TAIL = 1 << 16


def word(path, index):
    with open(path, "rb", buffering=0) as file:
        return struct.unpack("Q", os.pread(file.fileno(), 8, 8 * index))[0]


def address_of(mapping):
    return ctypes.addressof(ctypes.c_char.from_buffer(mapping))


def in_large_folio(file, pos=INSIDE):
    with mmap.mmap(file.fileno(), PAGE, mmap.MAP_PRIVATE, offset=pos) as mapping:
        mapping.read(1)
        frame = word("/proc/self/pagemap", address_of(mapping) // PAGE) & (1 << 55) - 1
        return bool(word("/proc/kpageflags", frame) & KPF_COMPOUND_TAIL)


def start(cluster, count):
    """Returns the nodes and the bytes of "f". Plain NFS shows whether the kernel is new enough."""
    nodes = cluster.start(count)
    model = bytearray(random.Random(1).randbytes(MiB))
    cluster.make_file("f", model)
    with open(nodes[0].nfs / "f", "rb") as file:
        file.read()
        if PAGE > 4096 or not in_large_folio(file):
            raise Skip("needs pages of 4 KiB and a kernel on which NFS uses large folios")
    return nodes, model


def read_all(file):
    """Newer kernels use small folios for a stream's first read, so that read must be small."""
    return b"".join(os.pread(file.fileno(), FOLIO, pos) for pos in range(0, 2 * MiB, FOLIO))


def write(file, model, pos, data):
    equal(os.pwrite(file.fileno(), data, pos), len(data))
    model[pos:pos + len(data)] = data


@tags("quick")
def test_a_small_write_spares_the_rest_of_the_folio_on_every_node(cluster):
    nodes, model = start(cluster, 2)
    with opened(*nodes) as files:
        for file in files:
            equal([read_all(file) == model, in_large_folio(file)], [True, True])
        equal(nodes[1].stats()["bytes_peer"], MiB)
        with counted(cluster) as stats:
            write(files[0], model, INSIDE + 5, b"new")
            os.fsync(files[0].fileno())
            equal(cached_pages(files[0]), MiB // PAGE)
            assert cached_pages(files[1]) >= MiB // PAGE - 1
            for file in files:
                equal([read_all(file) == model, in_large_folio(file)], [True, False])
    equal(stats["bytes_written"], 3)
    assert_coherent(stats)


def test_a_write_past_the_cache_drops_only_its_own_page(cluster):
    nodes, model = start(cluster, 2)
    with opened(*nodes) as files, mmap.mmap(-1, PAGE) as zeroes:
        for file in files:
            equal([read_all(file) == model, in_large_folio(file)], [True, True])
        with open(os.open(nodes[0].coop / "f", os.O_WRONLY | os.O_DIRECT), "wb") as direct:
            write(direct, model, INSIDE, zeroes)
        for file in files:
            equal(cached_pages(file), MiB // PAGE - 1)
        for file in files:
            assert read_all(file) == model


def test_two_nodes_store_into_neighbouring_pages_of_a_written_folio(cluster):
    nodes, model = start(cluster, 2)
    with opened(*nodes) as files:
        write(files[0], model, 0, random.Random(2).randbytes(MiB))
        assert in_large_folio(files[0])
        with mmap.mmap(files[0].fileno(), MiB) as first, \
                mmap.mmap(files[1].fileno(), MiB) as second:
            for mapping, pos in (first, INSIDE), (second, INSIDE + PAGE):
                mapping[pos:pos + 4] = model[pos:pos + 4] = b"mine"
            second.flush()
            first.flush()
            assert first[:] == second[:] == model
    assert (cluster.export / "f").read_bytes() == model


def test_a_write_from_a_buffer_with_a_hole_sends_only_what_it_reports(cluster):
    (node,), model = start(cluster, 1)
    with opened(node) as (file,), mmap.mmap(-1, FOLIO) as buffer:
        buffer.write(b"x" * FOLIO)
        start_address = address_of(buffer)
        call("mprotect", ctypes.c_void_p(start_address + 3 * PAGE), ctypes.c_size_t(PAGE), 0)
        written = 0
        # The first write finds no folio, and the second finds a large one that is up to date.
        for pos in MiB // 4, MiB // 2:
            done = libc.pwrite(file.fileno(), ctypes.c_void_p(start_address),
                               ctypes.c_size_t(FOLIO), ctypes.c_long(pos))
            assert 0 < done <= 3 * PAGE, done
            model[pos:pos + done] = b"x" * done
            written += done
            os.fsync(file.fileno())
            assert read_all(file) == model
    assert (cluster.export / "f").read_bytes() == model
    equal(node.stats()["bytes_written"], written)


def test_large_folios_that_are_locked_in_memory_are_not_evicted(cluster):
    (node,), model = start(cluster, 1)
    with opened(node) as (file,), mmap.mmap(file.fileno(), MiB) as mapping:
        equal([read_all(file) == model, in_large_folio(file)], [True, True])
        assert mapping[:] == model
        call("mlock", ctypes.c_void_p(address_of(mapping) + MiB // 2), ctypes.c_size_t(BLOCK))
        node.coopctl("evict", file.name)
        equal(cached_pages(file), BLOCK // PAGE)


def test_a_file_that_is_cut_inside_a_folio_grows_with_zeroes(cluster):
    nodes, model = start(cluster, 2)
    with opened(*nodes) as files:
        for file in files:
            equal([read_all(file) == model, in_large_folio(file)], [True, True])
        files[0].truncate(INSIDE + 100)
        model[INSIDE + 100:] = bytes(FOLIO)
        write(files[0], model, len(model), b"end")
        os.fsync(files[0].fileno())
        for file in files:
            assert read_all(file) == model
