#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# setup.sh SET: install the Debian packages that a target needs, if any are missing.
# None of them starts a service or touches the host's kernel. fetch.sh unpacks those that would.
set -euo pipefail

build=(gcc libc6-dev make binutils pkg-config libelf1 xz-utils
	libnl-genl-3-dev libjson-c-dev libmetis-dev libyaml-dev)
sim=(libglib2.0-dev gnuplot-nox)
vm=(qemu-system-x86 python3 iproute2 netbase util-linux patchelf
	# what the programs that fetch.sh unpacks are linked with
	libtirpc3 libwrap0 libcap2 libblkid1 libuuid1 libsystemd0 libssl3 libsqlite3-0
	libdevmapper1.02.1 liburcu8 libevent-core-2.1-7 libinih1)
kernel=(flex bison bc libelf-dev libssl-dev perl)
arm64=(gcc-aarch64-linux-gnu qemu-system-arm)
test=("${kernel[@]}" gcc-aarch64-linux-gnu
	spin sparse clang-tidy shellcheck flake8 mypy yamllint python3-sphinx python3-jsonschema
	afl++ libclang-rt-dev e2fsprogs wireguard-tools dropbear-bin openssh-client git
	python3-crc32c python3-dissononce
	# what the coopctl of release 0.1.0 is built with
	libinih-dev)
man=(python3-sphinx)
deb=(build-essential debhelper dh-dkms git)
rpm=(git rpm)
machines=(debootstrap git lintian rpm rpmlint)
soak=(dbench fio git rsync stress-ng)
bench=(python3-libtorrent openmpi-bin libopenmpi-dev wireguard-tools)

case ${1-} in
build) wanted=("${build[@]}") ;;
sim) wanted=("${build[@]}" "${sim[@]}") ;;
vm) wanted=("${build[@]}" "${vm[@]}") ;;
test) wanted=("${build[@]}" "${sim[@]}" "${vm[@]}" "${test[@]}") ;;
soak) wanted=("${build[@]}" "${sim[@]}" "${vm[@]}" "${test[@]}" "${soak[@]}") ;;
bench) wanted=("${build[@]}" "${sim[@]}" "${vm[@]}" "${bench[@]}") ;;
arm64) wanted=("${build[@]}" "${vm[@]}" "${kernel[@]}" "${arm64[@]}") ;;
man) wanted=("${man[@]}") ;;
deb) wanted=("${build[@]}" "${man[@]}" "${deb[@]}") ;;
rpm) wanted=("${rpm[@]}") ;;
machines) wanted=("${build[@]}" "${vm[@]}" "${man[@]}" "${deb[@]}" "${machines[@]}") ;;
*) echo "usage: setup.sh build|sim|vm|test|soak|bench|arm64|man|deb|rpm|machines" >&2 && exit 2 ;;
esac

if ! command -v dpkg-query >/dev/null; then
	echo "setup.sh: this needs Debian 12, whose packages the guests are made of" >&2
	exit 1
fi

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

missing=()
for package in "${wanted[@]}"; do
	[[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
		missing+=("$package")
done
if ((${#missing[@]})); then
	echo "Installing ${missing[*]}"
	as_root apt-get -qq update
	as_root env DEBIAN_FRONTEND=noninteractive \
		apt-get -qq install -y --no-install-recommends "${missing[@]}" >/dev/null
fi
