# SPDX-License-Identifier: GPL-2.0
"""What was written for release 0.1.0 still works: programs, and the files that users stored.

Each test asks the released programs what they do, and expects no less of today's.
"""
import json
import re
import string
import tempfile
from pathlib import Path

from lib.cluster import configuration
from lib.harness import amount, equal, need_library, note
from lib.release import leaves, released_coopctl, released_module, released_spec
from lib.system import CHECKOUT, COOPCTL, MODULE, MiB, run, seeded, wait_for
from lib.tags import tags

TAGS = tags("needs_release")

START = "[cluster]\nnodes = n[1-8]\nkey-file = key\n"
# Between them, these use every setting and every shape that the release has.
STORED = [
    START,
    "# a comment\n[Cluster]\r\n  Nodes = gpu[01-16,20],login1,192.0.2.[2-9],2001:db8::1 ; more\r\n"
    "key-file: /etc/coopfs/key\nport = 7000\ntimeout = 1.5 s\nlease = 500ms\nnetwork = protected\n"
    "identities = shared\nconnections = 8\n",
    START + "[cache]\nmemory = 50%\neviction = lru\ncopy-cost = never\npin-file = 64 MiB\n"
    "pin-total = 1536m\nserve-rate = 800Mbit/s\n",
    START + "[cache]\nmemory = 4G\neviction = landlord\ncopy-cost = 7\nserve-rate = 100MiB/s\n",
    START + "[cache]\nmemory = 100%\neviction = random\ncopy-cost = always\n",
    START + "[policy]\n/data//models/./ = quasi age 30 s versions 2\n/a b = quasi, versions=1\n"
    "/ = strong\n/home = unshared\n/envs = urgent unshared\n",
    START + "[topology]\narity = 2\n[weights]\nn[1-2] = 0\nn8 = 5\n",
    START + "[topology]\nheight = 1\n",
    START + "[topology]\nshape = racks\noversubscription = 4:1\n"
    "[groups]\nleft = n[1-3]\nright = n[4-8]\n",
    START + "[topology]\nshape = clusters\n[groups]\neast = n[1-3] uplink=0.5\n"
    "west = n[4-8] uplink=2\n",
    START + "[topology]\nshape = fat-tree\nsize = 2x2x3\n",
    START + "[topology]\nshape = mesh\nsize = 2x4\narity = 2\n",
    START + "[topology]\nshape = torus\nsize = 2x2x2\narity = 4\n",
    START + "[topology]\nshape = hypercube\narity = 2\n",
    START + "[topology]\nshape = graph\nfile = links\narity = 4\n",
    START + "[topology]\nshape = slurm\nfile = switches\n",
    START + "[topology]\nshape = slurm\nfile = blocks\n",
]
NAMED_FILES = {
    "links": "# Gbit/s\nn[1-4] leaf1 25\nn[5-8] leaf2 25\nleaf[1-2] spine[1-2] 100\n",
    "switches": "SwitchName=a Nodes=n[1-4] LinkSpeed=10\nswitchname=b \\\n Nodes=\"n[5-9]\"\n"
                "SwitchName=top Switches=a,b # the spine\n",
    "blocks": "".join(f"BlockName=b{i} Nodes=n[{2 * i + 1}-{2 * i + 2}]\n" for i in range(4)) +
              "BlockSizes=2,4\n",
}


def assert_same_meaning(content):
    """Returns False if the release itself refuses the configuration."""
    with tempfile.TemporaryDirectory() as directory:
        for name, text in NAMED_FILES.items():
            Path(directory, name).write_text(text)
        Path(directory, "c").write_bytes(content)
        for command in "check", "topology":
            old, new = (run(program, "-j", command, "c", cwd=directory, check=False)
                        for program in (released_coopctl(), COOPCTL))
            if old.returncode:
                return False
            assert not new.returncode, (content, new.stderr)
            old, new = (dict(leaves(json.loads(done.stdout))) for done in (old, new))
            equal([content, {path: new.get(path, "missing") for path in old}], [content, old])
    return True


@tags("host", "quick")
def test_stored_configurations_keep_their_meaning():
    sample = (released_coopctl().parents[1] / "packaging/coopfs.conf").read_text()
    for text in *STORED, sample, re.sub(r"^# (?=\S+ =)", "", sample, flags=re.M):
        for encoding in "utf-8", "utf-8-sig", "utf-16":
            assert assert_same_meaning(text.encode(encoding)), text


@tags("host", "soak_stock")
def test_whatever_the_release_accepted_keeps_its_meaning():
    rng, accepted = seeded(), 0
    for _ in range(amount(600, soak=20000)):
        text = rng.choice(STORED)
        # A change at the edge of a word or of a line is the most likely to be accepted.
        edge = rng.choice([r"\b", r"^|$", r"$", r"(?<== )"])
        at = rng.choice([found.start() for found in re.finditer(edge, text, re.M)])
        added = "".join(rng.choices(string.punctuation + string.whitespace * 2 + "0aZé",
                                    k=rng.choice([1, 1, 2])))
        accepted += assert_same_meaning((text[:at] + added + text[at:]).encode())
    note(f"the release accepted {accepted} of the changed files")
    assert accepted > 50


@tags("host", "quick")
def test_commands_keep_their_flags():
    def flags(program, command):
        return set(re.findall(r"(-\w), (--\w+)", run(program, *command.split(), "--help").stdout))

    old = released_coopctl()
    commands = re.findall(r"^  ([a-z]+(?: [a-z]+)?)", run(old, "--help").stdout, re.M)
    assert "policy set" in commands and ("-a", "--all") in flags(old, "warm")
    equal({name: lost for name in commands if (lost := flags(old, name) - flags(COOPCTL, name))},
          {})


@tags("host", "quick")
def test_the_netlink_family_has_only_grown():
    """Numbers follow from the order, so each list must begin with the release's."""
    def lists(path):
        family = need_library("yaml").safe_load(path.read_text())
        return {
            "family": [family["name"], family["version"], *family["mcast-groups"]["list"]],
            "commands": [(op["name"], op.get("flags")) for op in family["operations"]["list"]],
            **{f"enum {enum['name']}": enum["entries"] for enum in family["definitions"]},
            **{f"set {each['name']}": [(a["name"], a["type"]) for a in each["attributes"]]
               for each in family["attribute-sets"]}}

    new = lists(CHECKOUT / "Documentation/netlink/coopfs.yaml")
    for name, members in lists(released_spec()).items():
        equal([name, new[name][:len(members)]], [name, members])


def json_keys(command, text):
    """The path and the type of each value. A key whose value is null counts without a type."""
    decoder, keys = json.JSONDecoder(), set()
    while text := text.lstrip():
        value, end = decoder.raw_decode(text)
        text = text[end:]
        for path, leaf in leaves(value):
            key = command + re.sub(r"\[\d+\]", "[]", path)
            kind = "number" if type(leaf) in (int, float) else type(leaf).__name__
            keys |= {key} if leaf is None else {key, f"{key}: {kind}"}
    return keys


def tracepoints():
    return {f"tracepoint {path.parent.name}.{field}"
            for path in Path("/sys/kernel/tracing/events/coopfs").glob("*/format")
            for field in re.findall(r"field:.* (\w+)(?:\[\d*\])?;\toffset", path.read_text())}


def survey(cluster, coopctl, module):
    """Run every command that needs the module. Returns the names that a program could rely on."""
    def ctl(node, *args, check=True):
        done = node.ns.run(coopctl, "-j", *args, check=check)
        names.update(json_keys(args[0], done.stdout))
        return json.loads(done.stdout)

    cluster.load(module)
    a, b, absent = cluster.hosts(3)
    names = tracepoints()
    (a.home / "key").touch(0o600)
    (a.home / "key").write_text(run(released_coopctl(), "keygen").stdout)
    (a.home / "conf").write_text(configuration(
        [a.address, b.address, absent.address],
        "timeout = 6s\n[cache]\nmemory = 64M\nserve-rate = 1GiB/s\n[policy]\n/none = strong\n"
        f"[weights]\n{absent.address} = 0"))
    for node in a, b:
        ctl(node, "apply", a.home / "conf")
    cluster.mount([a, b])
    cluster.make_pattern("f", MiB)
    for node in a, b:
        node.read_pattern(node.coop / "f", 1)
    equal(ctl(b, "stats")["bytes_peer"], MiB)

    equal(ctl(b, "doctor", check=False)["ok"], False)
    wait_for("the absent node", lambda: ctl(b, "peers")[2]["state"] == "down")
    path = b.coop / "f"
    for command in (["status"], ["topology"], ["tree", path], ["tree", path, 1],
                    ["top", "--count", 1, "--interval", "100ms"], ["limit", "100MiB/s"],
                    ["policy", "set", b.coop, "quasi", "versions", 2, "age", "30s", "unshared"],
                    ["policy", "show"], ["policy", "unset", b.coop], ["evict", path],
                    ["warm", path]):
        ctl(b, *command)
    for command in ["where", path], ["evict", "--all", path], ["warm", "--all", path]:
        # These may report that one node is absent.
        ctl(b, *command, check=False)
    for series in re.findall(r"^(\w+)(\{.*\})? ", b.ns.run(coopctl, "metrics").stdout, re.M):
        names.update(f"metric {series[0]} {label}"
                     for label in ["", *re.findall(r'(cause="\w+"|le="[^"]+"|\w+=)', series[1])])
    for command in "drain", "resume":
        ctl(b, command)

    lower = b.mount_nfs("3")
    mounted = b.mount_coopfs("name", f"lower={lower},read=quasi,versions=3,age=40,volume=nas")
    options = re.search(f" {mounted} coopfs (\\S+)", Path("/proc/self/mounts").read_text())[1]
    names.update(f"mount option {option}" for option in options.split(",") if "/" not in option)

    cluster.reset()
    return names


@tags("stock")
def test_programs_find_every_name_of_the_release(cluster):
    promised = survey(cluster, released_coopctl(), released_module())
    note(f"{len(promised)} names")
    assert {"stats.bytes_peer: number", "metric coopfs_peer_down peer=", "mount option age=40",
            "tracepoint coopfs_fetch.pos"} <= promised, sorted(promised)
    for coopctl in released_coopctl(), COOPCTL:
        equal([coopctl, sorted(promised - survey(cluster, coopctl, MODULE))], [coopctl, []])
