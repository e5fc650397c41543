# SPDX-License-Identifier: GPL-2.0
"""Makes what a guest boots into: init, the drivers that it needs, and the job to run."""
import argparse
import lzma
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

from cache import CHECKOUT, HERE, KERNELS, fetch, module_tree
from lib.system import dependencies
from qemu import MACHINES, kvm_works

# These variables are passed on to the command.
SETTINGS = "COOPFS_SEC", "COOPFS_SEED", "COOPFS_SEEDS", "COOPFS_SERVER", "COOPFS_SOAK"
BOOT_MODULES = ["virtio_pci", "9p", "9pnet_virtio", "virtio_net", "virtio_console"]


def write_script(path: Path, text: str) -> None:
    path.write_text("#!/bin/sh\n" + text)
    path.chmod(0o755)


def programs(which: str) -> dict[str, str]:
    """The variables that tell the tests where the programs for a kernel's architecture are."""
    path = "/usr/sbin:/usr/bin:/sbin:/bin"
    if KERNELS[which] == "arm64":
        return {"PATH": path, "COOPFS_PROGRAMS": str(CHECKOUT / ".build/arm64-programs")}
    tools = fetch("userland")
    return {"PATH": f"{tools}/bin:{tools.parent}/prometheus/bin:{path}",
            "COOPFS_UNPACKED": str(fetch("servers"))}


def job_script(args: argparse.Namespace, which: str) -> str:
    terminal = f"/dev/{MACHINES[KERNELS[which]].terminal}"
    kernel, build = fetch(which), module_tree("gcov" if args.coverage else which)
    counts = shlex.quote(f"/sys/kernel/debug/gcov{build}/kmod")
    module = build / "stripped/coopfs.ko"
    # The module is not installed, so modprobe cannot load it, and insmod loads no dependencies.
    needed = dependencies(module) if module.exists() else []
    env = {
        **programs(which),
        "MODPROBE_OPTIONS": f"-d {kernel}",
        "HOME": "/tmp",
        "LANG": "C.UTF-8",
        "TERM": os.environ.get("TERM", "dumb"),
        "PYTHONDONTWRITEBYTECODE": "1",
        "COOPFS_MODULE": str(module),
        "COOPFS_GUESTS": str(args.guests),
        "COOPFS_MACHINES": args.machines or "",
        **{name: os.environ[name] for name in SETTINGS if os.environ.get(name)},
        "COOPFS_MACHINE": "KVM" if kvm_works(which) else "emulation",
    }
    return f"""
export {shlex.join(f"{name}={value}" for name, value in env.items())} COOPFS_GUEST
cd {shlex.quote(str(CHECKOUT))}
exec <{terminal} >{terminal} 2>&1
{"" if args.interactive else "stty -onlcr"}
{shlex.join(["modprobe", "-a", *needed]) if needed else ""}
setsid --ctty --wait {shlex.join(args.command)}
echo $? >/run/runner/status$COOPFS_GUEST
{f"cp -r {counts} /run/runner/counts" if args.coverage else ""}
stty onlcr
exec busybox poweroff -f
"""


def make_initramfs(args: argparse.Namespace, which: str, work: Path) -> None:
    kernel, tools = fetch(which), fetch("userland") / "bin"
    root = work / f"initramfs-{which}"
    for name in "bin", "modules", "host", "root":
        (root / name).mkdir(parents=True)
    foreign = KERNELS[which] == "arm64"
    if foreign:
        (root / "userland").symlink_to(f"/host{fetch('arm64_root')}")
    shutil.copy(fetch("arm64_root" if foreign else "userland") / "bin/busybox", root / "bin")
    shutil.copy(HERE / "init", root)
    (root / "keep").write_text(f"{CHECKOUT}\n{kernel.parent}\n{(kernel / 'build').resolve()}\n")
    write_script(root / "job", job_script(args, which))
    modprobe, options = str(tools / "modprobe"), ["-d", str(kernel), "-C", "/dev/null"]
    write_script(root / "modprobe",
                 f'exec {shlex.join(["/sbin/modprobe" if foreign else modprobe, *options])} "$@"\n')

    release = next((kernel / "lib/modules").iterdir()).name
    plan = subprocess.check_output(
        [modprobe, *options, "-S", release, "--show-depends", "-a", *BOOT_MODULES] +
        ["overlay"] * bool(args.machines or foreign), text=True)
    for i, path in enumerate(dict.fromkeys(re.findall(r"^insmod (.*?) *$", plan, re.M))):
        data = Path(path).read_bytes()
        (root / f"modules/{i:02}.ko").write_bytes(
            lzma.decompress(data) if path.endswith(".xz") else data)

    names = "".join(f"{path.relative_to(root)}\n" for path in sorted(root.rglob("*")))
    with open(work / f"initrd-{which}", "wb") as initrd:
        subprocess.run([tools / "busybox", "cpio", "-o", "-H", "newc"], input=names.encode(),
                       cwd=root, stdout=initrd, stderr=subprocess.DEVNULL, check=True)
