# SPDX-License-Identifier: GPL-2.0
"""The simulator. None of this needs the module; test_agreement.py compares the two."""
import math
import random
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from lib.harness import equal
from lib.simulator import event, simulate
from lib.system import COOPSIM, KiB, MiB, run
from lib.tags import tags

TAGS = tags("host")

BLOCK = 256 * KiB
RACKS = "[topology]\nshape = racks\noversubscription = 4\n[groups]\na = n[1-4]\nb = n[5-8]"


def conf(nodes, text=""):
    return f"[cluster]\nnodes = n[1-{nodes}]\nkey-file = key\n{text}\n"


def in_directory(function, options, configs, trace):
    with tempfile.TemporaryDirectory() as directory:
        argv = options.split()
        if trace is not None:
            Path(directory, "t").write_text(trace)
            argv += ["--trace", "t"]
        for i, config in enumerate(configs):
            Path(directory, f"c{i}").write_text(conf(config) if isinstance(config, int) else config)
            argv.append(f"c{i}")
        return function(*argv, cwd=directory)


def rows(options, *configs, trace=None):
    """A number stands for that many nodes on a switch."""
    return in_directory(simulate, options, configs, trace)


def by_strategy(options, config):
    return {row["strategy"]: row for row in rows(options, config)}


def coopsim(options, *configs, trace=None):
    return in_directory(lambda *argv, cwd: run(COOPSIM, *argv, cwd=cwd, check=False), options,
                        configs, trace)


def refused(cause, options, *configs, trace=None):
    done = coopsim(options, *configs, trace=trace)
    assert done.returncode in (1, 2) and not done.stdout and cause in done.stderr, done


def replayed(*events, nodes=4, options=""):
    return rows(f"-s trees {options}", nodes, trace="".join(events))[0]


def test_a_ninth_node_moves_a_ninth_of_the_hosts():
    _, nine = rows("--hosts --size 128G", 8, 9)
    assert 0.9 / 9 < nine["moved"] < 1.1 / 9, nine


def test_unless_it_adds_a_level():
    _, nine = rows("--hosts --arity 8", 8, 9)
    assert nine["moved"] > 0.5, nine


def test_4096_nodes_host_evenly():
    row, = rows("--hosts --size 64G", 4096)
    assert 1 < row["busiest"] <= 1.25, row


def test_hosts_follow_the_weights():
    row, = rows("--hosts --size 128G", conf(4, "[weights]\nn1 = 5"))
    equal(row["mean"], 128 * 1024 * MiB / BLOCK / 8)
    assert row["busiest"] < 1.1, row


@tags("quick")
def test_a_broadcast():
    result = by_strategy("--size 4M", 256)
    equal({name: row["server-read"] / (4 * MiB) for name, row in result.items()},
          {"trees": 1, "home": 1, "alone": 256, "bound": 1})
    equal(result["bound"]["congestion"], 4 * MiB)
    assert result["trees"]["congestion"] < 1.5 * 4 * MiB, result
    assert result["home"]["congestion"] >= 255 * BLOCK, result


def test_a_tree_of_one_level_is_not_a_fixed_home():
    """A fixed home sends a block to all other nodes, while one host lets the readers pass it on."""
    result = rows("--size 256K --height 1 -s trees,home --per-node", 16)
    for strategy, senders in ("home", [15]), ("trees", [1] * 15):
        sent = [round(row["sent"] / BLOCK) for row in result
                if row["strategy"] == strategy and row["node"] != "(server)"]
        equal([blocks for blocks in sent if blocks], senders)


def test_each_block_enters_a_rack_once():
    """An uplink is as fast as one node's link, so a second copy would double the congestion."""
    result = by_strategy("--size 16M", conf(8, RACKS))
    assert 16 * MiB <= result["trees"]["network"] < 1.1 * 16 * MiB, result
    assert result["alone"]["network"] >= 4 * 16 * MiB, result


def test_bytes_take_the_shortest_paths_of_a_mesh():
    """With the server at a corner, the far corner's bytes go half by each side."""
    result = rows("-s alone --per-node --server-beside n1",
                  conf(4, "[topology]\nshape = mesh\nsize = 2x2"), trace=event(1, 4, "read"))
    equal({row["node"]: round(row["sent"] / MiB, 1) for row in result},
          {"(server)": 1, "n1": 1, "n2": 0.5, "n3": 0.5, "n4": 0})


def test_no_strategy_beats_the_bound():
    shapes = ("switch", "torus\nsize = 4x4", "hypercube",
              "fat-tree\nsize = 4x4\noversubscription = 4")
    for workload in ("broadcast", "zipf --writes 20", "zipf --part 5K", "epochs", "matrix",
                     "bitonic", "barnes-hut"):
        for shape in shapes:
            *others, bound = rows(f"-w {workload} -m 4M,none",
                                  conf(16, f"[topology]\nshape = {shape}"))
            equal(len(others), 6)
            for column in "congestion", "network", "server-read":
                assert 0 < bound[column] <= min(row[column] for row in others), (workload, shape)


def grid(size, shape="mesh"):
    nodes = math.prod(map(int, size.split("x")))
    return conf(nodes, f"[topology]\nshape = {shape}\nsize = {size}")


def least(options, config, trace=None):
    """Returns the bound on the links other than the server's, in blocks."""
    row, = rows(f"-s bound {options}", config, trace=trace)
    return row["network"] / BLOCK


def test_the_bound_counts_the_links_around_the_server():
    """Each node reads a block of its own, and only one node gets it without a link of the grid."""
    once = "-w epochs --rounds 1 --size 6400K"
    for node, links in ("n13", 4), ("n3", 3), ("n1", 2):
        equal(least(f"{once} --server-beside {node}", grid("5x5")), 24 / links)
    equal(least(f"{once} --server-beside n1", grid("5x5", "torus")), 24 / 4)
    equal(least(f"{once} --server-beside n1", grid("25")), 24)
    equal(least(once, grid("1")), 0)


def test_the_bound_counts_the_writes_that_reach_the_server():
    """In the ten steps of the sort, 15 nodes write through the four links of the sixteenth."""
    equal(least("-w bitonic --server-beside n6", grid("4x4")), 10 * 15 / 4)


def test_the_bound_counts_a_shared_page_once_for_each_version():
    """A corner has two links, whether the server or a reader is there."""
    equal(least("--size 4M", grid("5x5")), 16 / 2)
    trace = "".join(event(time, node, kind, 0, BLOCK) for time, (node, kind) in enumerate([
        (5, "read"), (9, "read"), (1, "write"), (6, "read"), (8, "read"), (5, "read")]))
    equal(least("--server-beside n1", grid("3x3"), trace), 2 / 2)


def test_the_bound_does_not_count_a_page_again_after_a_small_write():
    """An update carries only the written bytes, so the page need not cross a second time."""
    trace = "".join(event(time, 2, "read", 0, BLOCK) + event(time + 0.5, 1, "write", 0, 100)
                    for time in range(100))
    equal(least("--server-beside n1", grid("2"), trace), 1)


def test_the_bound_counts_the_uplink_of_the_rack_that_has_the_server():
    """The eight blocks of two racks leave the third over an uplink of bandwidth 1."""
    three = conf(12, f"{RACKS}\nc = n[9-12]")
    equal(least("-w epochs --rounds 1 --size 3M --server-beside n1", three), 8)


def test_the_bound_is_reached_on_a_mesh():
    """The links at the server share the load evenly, so only headers are above the bound."""
    result = by_strategy("-w epochs --rounds 1 --size 6400K --server-beside n13", grid("5x5"))
    assert 1 < result["alone"]["network"] / result["bound"]["network"] < 1.01, result


def random_trace(dice, nodes):
    """A few nodes make accesses of any alignment to a file that grows."""
    active = dice.sample(range(1, nodes + 1), dice.randint(1, nodes))
    writes, size, events = dice.choice([0, 0.1, 0.5, 0.9]), dice.randint(1, 6 * MiB), []
    for time in range(dice.choice([3, 30, 300])):
        kind = "write" if dice.random() < writes else "read"
        pos = dice.randrange(size)
        pos -= pos % dice.choice([1, 4 * KiB, BLOCK, size])
        length = dice.choice([1, 100, 4 * KiB, 5000, 32 * KiB, BLOCK, MiB])
        if kind == "write":
            size = max(size, pos + length)
        events.append(event(time, dice.choice(active), kind, pos, min(length, size - pos), size))
    return "".join(events)


def test_no_strategy_beats_the_bound_on_random_accesses():
    networks = (conf(12), grid("3x4"), grid("12"), grid("2x3x2"), grid("3x4", "torus"),
                grid("2x2x3", "fat-tree"), conf(12, f"{RACKS}\nc = n[9-12]"))
    for seed in range(40):
        dice = random.Random(seed)
        cost = dice.choice(["8", "64", "always", "never"])
        beside = dice.choice(["", f"--server-beside n{dice.randint(1, 12)}"])
        result = rows(f"-a 2,16 -m 4M,none {beside} --server-bandwidth {dice.choice([1, 100])}",
                      *(f"{network}[cache]\ncopy-cost = {cost}\n" for network in networks),
                      trace=random_trace(dice, 12))
        for i in range(len(networks)):
            *others, bound = (row for row in result if row["config"] == f"c{i}")
            equal([len(others), bound["strategy"]], [8, "bound"])
            for column in "congestion", "network", "server-read", "server-written":
                assert bound[column] <= min(row[column] for row in others), (seed, i, column)


def test_the_matrix_and_the_sort_move_what_their_algorithms_do():
    matrix, sort = (by_strategy(f"-w {name}", 16)["alone"] for name in ("matrix", "bitonic"))
    # A row and a column of four have seven parts, and 16 wires are sorted in ten steps.
    equal([matrix["server-read"], matrix["server-written"]], [16 * 7 * BLOCK, 16 * BLOCK])
    equal([sort["server-read"], sort["server-written"]], [16 * 11 * BLOCK, 16 * 10 * BLOCK])


def stars(options, nodes):
    """Returns how many files plain NFS reads and writes. Each file has one byte."""
    row, = rows(f"-w barnes-hut -s alone --part 1B {options}", nodes)
    return row["server-read"], row["server-written"]


def test_barnes_hut_reads_everything_if_it_opens_every_cell():
    """Each body and each cell is written once. A node need not fetch the cells that it wrote."""
    read, written = stars("--bodies 1000 --theta 0 --rounds 1", 16)
    cells = written - 1000
    equal(read, 16 * 1000 + 15 * cells)
    # An octree over random points has about one cell for every two points.
    assert 400 < cells < 600, cells
    equal(stars("--bodies 1 --rounds 3", 16), (1, 3))


def test_barnes_hut_opens_only_the_cells_that_are_near():
    runs = [stars(f"--bodies 2000 --theta {theta} --rounds 1", 64) for theta in (0, 0.5, 1, 2)]
    equal(len({written for _, written in runs}), 1)
    assert all(more > 1.5 * fewer for (more, _), (fewer, _) in zip(runs, runs[1:])), runs
    # Four times the bodies cost far less than four times the reads, since far cells stay closed.
    assert stars("--bodies 8000 --rounds 1", 64)[0] < 3 * runs[2][0], runs


def test_the_stars_move_and_the_seed_places_them():
    one, two, three = (stars(f"--bodies 2000 --rounds {n}", 4)[1] for n in (1, 2, 3))
    assert len({one, two - one, three - two}) > 1, "the octree has the same size in every step"
    first, again, other = (stars(f"--seed {seed}", 16) for seed in (1, 1, 2))
    assert first == again != other


def test_access_trees_suit_barnes_hut_on_a_mesh():
    result = by_strategy("-w barnes-hut --part 4K -a 4", grid("12x12"))
    assert result["trees"]["network"] < 0.7 * result["home"]["network"], result


def plain(options, nodes):
    """Returns the bytes that plain NFS reads and writes, and the least that must be read."""
    alone, bound = rows(f"{options} -s alone,bound", nodes)
    return alone["server-read"], alone["server-written"], bound["server-read"]


def test_scattered_reads_are_unaligned_and_cover_the_file():
    """An unaligned read of 64 KiB touches 17 pages, and in a huge file no two reads meet."""
    equal(plain("-w scatter --size 256G --rounds 5", 4), (20 * 68 * KiB, 0, 20 * 68 * KiB))
    equal(plain("-w scatter --size 1M --length 1B --rounds 1000", 4)[2], MiB)
    equal(plain("-w scatter --size 1000B", 4), (4000, 0, 1000))


def test_staggered_reads_start_one_page_apart():
    page = 4 * KiB
    equal(plain("-w stagger --size 1M", 16), (4 * 16 * 31 * page, 0, 4 * (31 + 15) * page))
    equal(plain("-w stagger --size 256K --length 8K", 100), (100 * 2 * page, 0, BLOCK))


def test_readers_need_the_commits_of_a_producer_but_not_those_of_false_sharing():
    written = 10 * 8 * KiB
    for name, again in ("producer", written), ("false-sharing", 0):
        equal(plain(f"-w {name} --rounds 10 --length 8K", 4),
              (3 * (BLOCK + again), written, BLOCK))
    result = rows("-w producer -s alone --per-node --rounds 100", 4)
    equal([row["node"] for row in result if row["sent"] > MiB], ["n1", "(server)"])


def test_stripes_are_new_blocks_that_nobody_reads():
    equal(plain("-w stripes --rounds 3 --length 4K", 8), (0, 3 * 8 * 4 * KiB, 0))
    # The writer calls the server and the block's home, which knows of no copy if the block is new.
    row, = rows("-w stripes -s home", 8)
    assert 2 * 20 * 8 < row["messages"] <= 4 * 20 * 8, row


def test_the_mix_has_the_three_phases_of_the_benchmark():
    """Two blocks are read whole, and few of the 420 sparse reads meet each other."""
    _, written, least_read = plain("-w mix", 8)
    equal(written, 300 * 100 + 150 * 32 * KiB)
    assert 390 < (least_read - 2 * BLOCK) / (4 * KiB) <= 420, least_read


def test_no_strategy_beats_the_bound_in_a_shared_file():
    for workload in "scatter --size 4M", "stagger", "producer", "false-sharing", "stripes", "mix":
        for config in conf(8, RACKS), grid("3x3"):
            *others, bound = rows(f"-w {workload}", config)
            for column in "congestion", "network":
                assert 0 < bound[column] <= min(row[column] for row in others), (workload, config)


def two_racks(size):
    """An uplink is as fast as one node's link, and is the busiest link inside the cluster."""
    return conf(2 * size, f"[topology]\nshape = racks\noversubscription = {size}\n"
                          f"[groups]\na = n[1-{size}]\nb = n[{size + 1}-{2 * size}]")


def over_the_bound(options, config, column):
    """Returns the worst ratio of five seeds."""
    runs = (rows(f"{options} -s trees,bound --seed {seed}", config) for seed in range(1, 6))
    return max(trees[column] / bound[column] for trees, bound in runs)


def test_scattered_reads_bring_a_file_into_a_rack_one_and_a_half_times():
    for size in 16, 32:
        ratio = over_the_bound("-w scatter --size 16M", two_racks(size), "network")
        assert ratio <= 1.5, (size, ratio)


def test_staggered_reads_bring_in_at_most_three_times_what_a_rack_needs():
    for size in 16, 32:
        ratio = over_the_bound("-w stagger --size 16M", two_racks(size), "network")
        assert ratio <= 3, (size, ratio)


def test_no_link_carries_a_commit_for_15_readers_over_three_times():
    """None of these seeds makes the writer a host, which would add to its load."""
    for config in 16, two_racks(16):
        ratio = over_the_bound("-w producer", config, "congestion")
        assert ratio <= 3, (config, ratio)


def test_readers_of_unchanged_pages_receive_at_most_three_blocks():
    """Each needs the block once. The notices of the 1,000 commits are not file data."""
    for seed in range(1, 6):
        _, *readers, _ = rows(f"-w false-sharing --per-edge --seed {seed}", 16)
        equal(len(readers), 15)
        assert all(BLOCK <= row["received"] <= 3 * BLOCK for row in readers), (seed, readers)


def test_a_commit_that_nobody_reads_costs_six_messages_at_any_size():
    """The writer calls the root twice and the server once."""
    for rounds in 10, 20:
        for row in rows(f"-w stripes -s trees --rounds {rounds}", 16, 256):
            assert row["messages"] <= 6 * rounds * row["nodes"], row


def edges_of_racks(*events):
    """Returns the pages that go down and up each edge that is used, by its first node and size."""
    result = rows("--per-edge", conf(8, RACKS), trace="".join(events))
    equal([row["edge"] for row in result], 8 * ["node"] + 2 * ["group"] + ["server"])
    return {(row["node"], row["members"]): (row["received"] / (4 * KiB), row["sent"] / (4 * KiB))
            for row in result if row["received"] or row["sent"]}


def test_a_fetch_crosses_the_edges_between_the_reader_and_its_source():
    equal(edges_of_racks(event(1, 1, "read", 0, BLOCK), event(2, 5, "read", 4 * KiB, 8 * KiB)),
          {("n1", 1): (64, 2), ("n1", 4): (64, 2), ("n1", 8): (64, 0),
           ("n5", 1): (2, 0), ("n5", 4): (2, 0)})


def test_a_commit_goes_up_to_the_server_and_through_the_root_to_its_readers():
    for length in KiB, 8 * KiB:
        pages = length / (4 * KiB)
        equal(edges_of_racks(event(1, 1, "read", 0, BLOCK), event(2, 5, "write", 0, length)),
              {("n1", 1): (64 + pages, 0), ("n1", 4): (64 + pages, 0), ("n1", 8): (64, pages),
               ("n5", 1): (0, 2 * pages), ("n5", 4): (0, 2 * pages)})


def test_the_edges_show_gaps_and_copies_for_other_groups():
    def read(time, node, first, pages):
        return event(time, node, "read", first * 4 * KiB, pages * 4 * KiB)

    trace = read(1, 1, 12, 4) + read(2, 1, 10, 8) + read(3, 2, 16, 30)
    used = [row for row in rows("--per-edge", conf(8, RACKS), trace=trace) if row["received"]]
    equal([(row["edge"], row["refetched"] / (4 * KiB), row["demanded"]) for row in used],
          [("node", 4, 0), ("node", 0, 1), ("group", 4, 0), ("server", 4, 1)])


def test_skew_makes_hits():
    even, skewed = (rows(f"-w zipf --skew {skew} -s alone", 4)[0]["local-hits"] for skew in (0, 2))
    assert even < 0.2 and skewed > 0.7, (even, skewed)


@tags("quick")
def test_memory_is_pooled():
    for part in "256K", "20K":
        result = by_strategy(f"-w epochs --size 40M --part {part} --rounds 4 -m 64M", 1)
        equal(result["trees"]["server-read"], 40 * MiB)
    result = by_strategy("-w epochs --size 40M --rounds 4", conf(4, "[cache]\nmemory = 16M"))
    assert result["trees"]["rescues"] and result["trees"]["server-read"] < 1.25 * 40 * MiB, result
    assert result["alone"]["server-read"] > 3 * 40 * MiB, result


def test_the_last_copy_of_part_of_a_block_is_rescued():
    part = {"pos": 8 * KiB, "length": 8 * KiB, "size": 9 * MiB}
    trace = (event(1, 1, "read", **part) + event(2, 1, "read", MiB, 8 * MiB, 9 * MiB) +
             event(3, 2, "read", **part))
    row, = rows("-s trees", conf(4, "[cache]\nmemory = 4M\neviction = lru"), trace=trace)
    equal(row["server-read"], 8 * MiB + 8 * KiB)


def test_random_keeps_hits_on_a_scan_where_lru_has_none():
    lru, chance = rows("-s trees --size 24M --rounds 4 -m 16M",
                       *(conf(1, f"[cache]\neviction = {rule}") for rule in ("lru", "random")))
    assert lru["local-hits"] == 0 and chance["local-hits"] > 0.2, (lru, chance)


def test_a_hot_group_moves_and_its_signposts_follow():
    reads = [event(i, 1 + i % 2, "read" if i % 2 else "write", 0, BLOCK, BLOCK)
             for i in range(2000)]
    row = replayed(event(0, 1, "read", 0, BLOCK, BLOCK), *reads, nodes=2)
    assert row["moves"], row
    equal(row["server-read"], BLOCK)


def test_arity_trades_trips_for_chains():
    result = rows("-s trees -w zipf --arity 2,8 --height 1", 64)
    equal([row["height"] for row in result], [6, 2, 1])
    assert result[0]["trips"] > result[1]["trips"] > result[2]["trips"], result
    assert result[0]["chain"] < result[1]["chain"] < result[2]["chain"], result


def test_the_seed_decides_the_run():
    one, again, other = (rows(f"-w zipf -m 4M --seed {seed}", 8) for seed in (1, 1, 2))
    assert one == again != other


def test_a_small_write_updates_and_a_large_one_invalidates():
    for length, updates, fetched in (100, 1, 0), (MiB, 0, MiB):
        row = replayed(event(1, 1, "read"), event(2, 2, "write", length=length),
                       event(3, 1, "read"))
        equal([row["updates"], row["server-written"], row["server-read"]],
              [updates, length, MiB + fetched])


def test_only_sequential_reads_take_whole_blocks():
    for positions, fetched in ([0], 4 * KiB), (range(0, 96 * KiB, 4 * KiB), BLOCK):
        equal(replayed(*(event(1, 1, "read", pos, 4 * KiB) for pos in positions))["server-read"],
              fetched)


def test_the_traces_of_several_nodes_are_merged_by_time():
    header, other = "# tracer: nop\n#\n", " cat-5 [000] ..... 0.5: coopfs_fetch: ino=2\n"
    row = replayed(header, other, event(9, 1, "read"), event(11, 1, "read"),
                   header, event(10, 2, "write").replace("\n", "\r\n"))
    equal(row["server-read"], 2 * MiB)


def test_a_table():
    heading, *lines = (line.split() for line in coopsim("--size 1M", 2).stdout.splitlines())
    equal([(line[heading.index("strategy")], line[heading.index("server-read")]) for line in lines],
          [("trees", "1.0M"), ("home", "1.0M"), ("alone", "2.0M"), ("bound", "1.0M")])


def test_a_plot():
    done = coopsim("--size 1M -a 2,4 --plot congestion --title <Ann's&>", 4, 8)
    texts = {"".join(e.itertext()).strip() for e in ElementTree.fromstring(done.stdout).iter()}
    assert {"<Ann's&>", "trees, arity 2", "trees, arity 4", "home", "bound"} <= texts, texts


def test_bad_options():
    for options, cause in {
        "-w zip": "--workload", "-s trees,": "--strategy", "-a 1": "--arity",
        "-m 1M": "at least 4M",
        "--size 0": "--size", "-w zipf --skew nan": "--skew", "--writes 5": "need --workload zipf",
        "-w matrix --size 1G": "takes no --size", "-w epochs --size 4K": "less than one --part",
        "--csv --plot trips": "does not go with", "--plot speed": "--plot", "--fast": "--help",
        "--plot trips -s bound": "no run has a value", "--server-beside n9": "no node 'n9'",
        "--theta 1": "need --workload barnes-hut", "-w barnes-hut --theta -1": "--theta",
        "-w barnes-hut --bodies 0": "--bodies", "-w barnes-hut --size 1G": "takes no --size",
        "--length 4K": "--length needs", "-w mix --length 4K": "--length needs",
        "-w scatter --length 0": "--length", "-w scatter --size 4K --length 8K": "at most 4K",
        "-w stagger --length 257K": "at most 256K", "-w stagger --size 4K": "less than one block",
        "-w false-sharing --length 129K": "at most 128K", "-w stripes --size 1G": "takes no --size",
        "-w scatter --part 4K": "takes no --part",
        "--per-edge -s home": "does not go with", "--per-edge --per-node": "does not go with",
        "--trace missing": "missing: No such file",
    }.items():
        refused(cause, options, 4)
    refused("give a configuration", "")


def test_a_workload_past_the_limit_is_refused():
    refused("more than the limit", "", 4, trace=event(1, 1, "read", length=1 << 60))
    refused("more than the limit", "--size 256G", 4096)


def test_bad_configurations():
    refused("c1:4:", "", 4, conf(4, "colour = red"))
    refused("give it with --memory", "", conf(4, "[cache]\nmemory = 50%"))
    refused("needs two nodes", "-w bitonic", 1)
    refused("need two nodes", "-w producer", 1)


def test_bad_traces():
    good = event(1, 1, "read")
    for line, cause in {
        event(1, 5, "read"): "is not in c0", event(1, 1, "seek"): "'read' or 'write'",
        event(1, 1, "read", length=0): "len must be", event(1, 1, "read", pos=-1): "'pos='",
        good[:70]: "16 hexadecimal digits", good[good.index("coopfs"):]: "expected a time",
        "hello": "expected a comment", "\0": "not text", "CPU:1 [LOST 7 EVENTS]": "were lost",
        "# entries-in-buffer/entries-written: 5/9   #P:2": "were lost",
    }.items():
        refused("t:2: ", "", 4, trace=good + line)
        refused(cause, "", 4, trace=good + line)
    refused("no coopfs_access event", "", 4, trace="# tracer: nop\n")


def timed(options, config):
    row, = rows(f"--timed {options}", config)
    return row


def worked_out(options, config, seconds):
    """Check a run without chance in it. Requests add some microseconds to the time of the data."""
    row = timed(f"--rate 1000Mbit/s --latency 0 --jitter 0 --spread 0 {options}", config)
    assert 0 <= row["seconds"] - seconds < 25e-6, (row, seconds)
    return row


def on_the_wire(size):
    return size * 1.046 / 125e6


@tags("quick")
def test_a_lone_node_takes_the_time_of_its_link_and_one_round_trip():
    row = worked_out("--size 16M", 1, on_the_wire(16 * MiB))
    equal([round(row["over-limit"], 3), row["copies"], row["chain"]], [1.046, 1, 1])
    worked_out("--size 256K --latency 5ms", 1, on_the_wire(BLOCK) + 0.01)
    worked_out("--size 300001B", 1, on_the_wire(300001))


@tags("quick")
def test_each_relay_delays_a_block_by_one_part():
    """The first node passes the block on when it has all of it, and the others in parts."""
    for nodes in 2, 3, 5:
        row = worked_out("--size 256K", nodes, on_the_wire(2 * BLOCK + (nodes - 2) * 32 * KiB))
        equal([row["copies"], row["chain"]], [1, nodes])


def test_the_narrowest_link_sets_the_limit():
    row = worked_out("--size 1M --server-bandwidth 0.5", 1, 2 * on_the_wire(MiB))
    equal(round(row["over-limit"], 2), 1.05)
    thin = conf(8, RACKS.replace("= 4", "= 16"))
    row = timed("--size 64M", thin)
    assert 4 * on_the_wire(64 * MiB) < row["seconds"] < 1.25 * 4 * on_the_wire(64 * MiB), row


def test_followers_share_the_link_of_their_source():
    """Only one node serves, so it and the server have to send four copies between them."""
    row = timed("--size 8M --spread 0", conf(4, "[weights]\nn[2-4] = 0"))
    assert row["seconds"] > 2 * on_the_wire(8 * MiB), row


def test_a_read_is_timed_from_its_own_start():
    row = timed("--size 1M --spread 100s", 2)
    assert row["elapsed"] > 1 and row["seconds"] < 1.1 * on_the_wire(MiB), row


@tags("quick")
def test_a_timed_broadcast_is_near_the_limit():
    for nodes in 8, 32:
        row = timed("--size 256M", nodes)
        assert 1.046 < row["over-limit"] < 1.15 and row["copies"] <= 1.02, row


def test_a_slow_node_steps_back_wherever_it_is():
    for node in range(1, 9):
        row = timed(f"--size 256M --slow n{node}", 8)
        assert row["steps-back"] and row["over-limit"] < 2.5, (node, row)
        assert row["elapsed"] > 10 * on_the_wire(256 * MiB), (node, row)


def test_readers_that_start_together_keep_one_chain():
    """The only extra block from the server is the sample that the head asks for."""
    for seed in range(10):
        row = timed(f"--size 48M --rate 20Mbit/s --seed {seed}", 32)
        equal([row["chain"], row["cycles"], row["overdue"], row["steps-back"]], [32, 0, 0, 0])
        equal(round(row["copies"] * 48 * MiB / BLOCK), 48 * MiB // BLOCK + 1)
        assert row["most-sent"] < 1.02, (seed, row)


def test_a_chain_forms_without_cycles_in_a_large_cluster():
    """The delay is about one segment for each node, so no reader has wandered along the chain."""
    racks = "[topology]\nshape = racks\noversubscription = 4\n[groups]\n" + "\n".join(
        f"r{i} = n[{32 * i + 1}-{32 * i + 32}]" for i in range(16))
    for config in 512, conf(512, racks):
        for seed in range(6):
            row = timed(f"--size 32M --seed {seed}", config)
            equal([row["cycles"], row["overdue"]], [0, 0])
            assert row["seconds"] < on_the_wire(32 * MiB) + 512 * 0.0005, (seed, row)


def test_the_follower_of_a_slow_head_takes_over():
    row = timed("--size 48M --rate 80Mbit/s --slow n3 --slow-start 0", 8)
    assert row["over-limit"] < 1.3 and row["copies"] < 1.1, row


def test_a_late_follower_of_a_slow_head_takes_over_too():
    for seed in range(10):
        row = timed(f"--size 48M --rate 80Mbit/s --slow n1 --slow-start 0 --spread 20s "
                    f"--seed {seed}", 2)
        assert row["over-limit"] < 1.3, (seed, row)


def test_the_slow_node_starts_when_it_is_told_to():
    row = timed("--size 1M --slow n2 --slow-start 100s", 2)
    assert 100 < row["elapsed"] + 0.01 < 101, row


def test_every_node_finishes_however_the_chain_is_disturbed():
    for seed in range(20):
        row = timed(f"--size 20000001B --rate 10Mbit/s --jitter 20ms --spread {seed}s --slow n2 "
                    f"--readahead {1 + seed}M --arity {2 + seed % 5} --seed {seed}", 12)
        assert row["over-limit"] > 1.046 and row["copies"] >= 1, (seed, row)


def test_the_seed_decides_a_timed_run():
    one, again, other = (timed(f"--size 8M --seed {seed}", 20) for seed in (1, 1, 2))
    assert one == again != other


def test_a_timed_table():
    heading, line = (line.split() for line in coopsim("--timed", 1).stdout.splitlines())
    equal(dict(zip(heading, line)),
          {"config": "c0", "nodes": "1", "arity": "1", "height": "1", "chain": "1",
           "seconds": "0.562", "over-limit": "1.05", "copies": "1.00"})


def test_bad_timed_options():
    for options, cause in {
        "--rate 5": "bytes or bits", "--rate unlimited": "at most 64Gbit/s",
        "--rate 100Gbit/s": "at most 64Gbit/s", "--latency 5": "with a unit",
        "--jitter -1ms": "--jitter", "--spread 4000s": "at most 3600s", "--spread nans": "--spread",
        "--readahead 1100K": "a multiple of", "--readahead 1G": "--readahead",
        "--slow n9": "no node 'n9'", "--slow n1 --slow-fraction 0": "--slow-fraction",
        "--slow-fraction 0.5": "needs --slow", "-w zipf": "needs --workload broadcast",
        "--slow-start 0": "needs --slow", "--slow n1 --slow-start 5": "with a unit",
        "-s home": "does not go with", "--rounds 2": "does not go with",
        "--per-node": "does not go with", "--plot chain": "does not go with",
    }.items():
        refused(cause, f"--timed {options}", 4)
    refused("--rate needs --timed", "--rate 1Gbit/s", 4)
    refused("needs two nodes", "--timed --slow n1", 1)
    refused("without cycles", "--timed", conf(4, "[topology]\nshape = mesh\nsize = 2x2"))
    refused("more than the limit", "--timed --size 256G", 4096)


def test_an_idle_cluster_costs_the_same_at_any_size():
    for seed in 1, 2, 3:
        for row in rows(f"--idle --seed {seed}", 12, 64, 256):
            assert 1 < row["gossip"] < 3 and row["to-the-dead"] <= 2, row
            assert 4 <= row["dead-after"] < 10 and 0 < row["back-after"] < 10, row
            # One node asks twice in a lease of 3 s, and the root hears only from its children.
            assert 0.5 < row["server-calls"] < 0.8 and row["at-root"] < 2 * row["arity"], row
