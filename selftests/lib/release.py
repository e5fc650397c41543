# SPDX-License-Identifier: GPL-2.0
"""Release 0.1.0, which tools/vm/release builds from the git history."""
from .system import CHECKOUT, MODULE, Skip

TREE = CHECKOUT / ".build/release"


def built(path):
    if not path.exists():
        raise Skip("needs the commit of release 0.1.0 in the git history")
    return path


def released_module():
    return built(MODULE.parent / "release/coopfs.ko")


def released_coopctl():
    return built(TREE / "tools/coopctl/coopctl")


def released_spec():
    return built(TREE / "Documentation/netlink/coopfs.yaml")


def leaves(value, path=""):
    """Yields the path and the value of everything in a JSON value that holds nothing else."""
    if isinstance(value, dict):
        for key, member in value.items():
            yield from leaves(member, f"{path}.{key}")
    elif isinstance(value, list):
        for number, member in enumerate(value):
            yield from leaves(member, f"{path}[{number}]")
    else:
        yield path, value
