# SPDX-License-Identifier: GPL-2.0
"""coopctl's parsers under AFL++, with the address and undefined-behaviour sanitizers.

Needs no module.
"""
import functools
import os
import re
import shutil
import tempfile
from pathlib import Path

from lib.harness import amount, equal, need_programs, note
from lib.system import CHECKOUT, SEED, run
from lib.tags import tags

TAGS = tags("host", "extended", "soak_stock")

START = "[cluster]\nkey-file = k\nnodes = n[1-6]\n"
ENV = {**os.environ, "AFL_QUIET": "1", "AFL_USE_ASAN": "1", "AFL_USE_UBSAN": "1", "AFL_NO_UI": "1",
       "AFL_SKIP_CPUFREQ": "1", "AFL_NO_AFFINITY": "1", "AFL_FAST_CAL": "1",
       "AFL_DISABLE_TRIM": "1", "AFL_I_DONT_CARE_ABOUT_MISSING_CRASHES": "1"}


@functools.cache
def instrumented():
    need_programs("afl-clang-fast", "afl-fuzz")
    top = tempfile.TemporaryDirectory(prefix="coopfs-afl-")
    for directory in "uapi", "tools/coopctl":
        shutil.copytree(CHECKOUT / directory, f"{top.name}/{directory}",
                        ignore=shutil.ignore_patterns("*.o", "coopctl"))
    run("make", "-s", "-C", f"{top.name}/tools/coopctl", "CC=afl-clang-fast", "CFLAGS=-O1", env=ENV)
    return top


def fuzz(config, seeds, target):
    """Mutate the file `target`, which is the configuration or the file that it names."""
    command = f"{instrumented().name}/tools/coopctl/coopctl", "check", "c"
    with tempfile.TemporaryDirectory() as directory:
        work = Path(directory)
        (work / "seeds").mkdir()
        (work / "c").write_text(config)
        for i, seed in enumerate(seeds):
            for path in work / "seeds" / str(i), work / target:
                path.write_bytes(seed if isinstance(seed, bytes) else seed.encode())
            run(*command, cwd=work, env={**ENV, "ASAN_OPTIONS": "detect_leaks=0"})
        run("afl-fuzz", "-s", SEED, "-E", amount(1000, soak=20000),
            "-t", 60000, "-i", "seeds", "-o", "out", "-f", work / target, "--", *command,
            cwd=work, env=ENV)
        out = work / "out/default"
        stats = dict(re.findall(r"(\w+) +: (.*)", (out / "fuzzer_stats").read_text()))
        note(f"{stats['execs_done']} runs reached {stats['edges_found']} edges")
        equal([path.read_bytes() for path in out.glob("[ch][ra]*/id*")], [])
        assert int(stats["corpus_found"])


def test_configurations():
    fuzz("", [
        START + "port = 7000\ntimeout = 1s\n[cache]\nmemory = 10%\npin-file = 64 MiB\n"
        "[policy]\n/a = quasi versions 2 age 10min changed 5%\n/b = strong ; comment\n"
        "'/c #d' = \"strong\"\n",
        (START + "[topology]\nshape = racks\n[groups]\na = n[1-3]\nb = n[4-6]\n"
         "[weights]\nn5 = 2\n").encode("utf-16"),
        START + "[topology]\nshape = clusters\n[groups]\na = n[1-2] uplink=0.5\nb = n[3-6]\n",
        START + "[topology]\nshape = torus\nsize = 2x3\narity = 2\n"], "c")


def test_host_lists():
    fuzz("", ["[cluster]\nkey-file=k\nnodes=" + hosts for hosts in (
        "gpu[01-16,20],login1,r[1-2]n[08-11]x", "192.0.2.[2-9],2001:db8::[1-4],::ffff:10.0.0.1")],
        "c")


def test_graphs():
    fuzz(START + "[topology]\nshape = graph\nfile = f\n",
         ["# Gbit/s\nn[1-3] leaf1 25\nn[4-6] leaf2 2.5e1\nleaf[1-2] spine[1-2] 100\nn1 n2\n"], "f")


def test_slurm_yaml():
    fuzz(START + "[topology]\nshape = slurm\nfile = f\n", [
        "---\n- topology: t # comment\n  cluster_default: true\n  tree:\n    switches:\n"
        "      - switch: top\n        children: [a, b]\n"
        "      - switch: a\n        nodes: &some n[1-3]\n"
        '      - {switch: b, nodes: "n[4-6]"}\n'
        "- topology: r\n  ring: {rings: [{ring: r, nodes: *some}]}\n",
        "- topology: b\n  block:\n    block_sizes: [2, 4]\n    blocks:\n    - block: b0\n"
        "      nodes: >\n        n[1-2]\n    - block: b1\n      nodes:\n      - n[3-6]\n",
        '[{"topology": "f", "flat": true}]'], "f")


def test_slurm_files():
    fuzz(START + "[topology]\nshape = slurm\nfile = f\n", [
        'SwitchName=a Nodes=n[1-3] LinkSpeed=10\nSwitchName=b \\\n Nodes="n[4-6]"\n'
        "SwitchName=top Switches=a,b # comment\n",
        "BlockName=b0 Nodes=n[1-2]\nBlockName=b1 Nodes=n[3-4]\nBlockName=b2 Nodes=n[5-6]\n"
        "BlockSizes=2,4\n"], "f")
