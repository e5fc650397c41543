# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# For fetch.sh: Debian's kernel source, and the kernels that are built from it.

make_source() {
	local dir=$1
	unpack "$dir" "linux-source-$SERIES"
	tar -xf "$dir/usr/src/linux-source-$SERIES.tar.xz" -C "$dir" --strip-components=1 \
		--exclude=drivers/gpu/drm/amd/include
	rm -r "${dir:?}/usr/src" "${dir:?}/usr/share"
}

# options FRAGMENT...: the options that those files of ./config set. The last setting of each counts.
options() {
	local fragment
	for fragment; do
		grep ^CONFIG "$HERE/config/$fragment.config"
	done | tac | awk -F= '!seen[$1]++' | tac
}

make_source_kernel() {
	local dir=$1 source missing release image=arch/x86/boot/bzImage
	if [ "$ARCHITECTURE" = arm64 ]; then
		local -x ARCH=arm64 CROSS_COMPILE=aarch64-linux-gnu-
		image=arch/arm64/boot/Image
	fi
	source=$("$0" source)
	echo "Building a kernel in $dir, once; this takes up to 16 minutes on two cores"
	# shellcheck disable=SC2086 # a list of fragments
	options $VARIANT >"$dir/options"
	make -s -C "$source" O="$dir/build" KCONFIG_ALLCONFIG="$dir/options" allnoconfig
	if missing=$(grep -vxFf "$dir/build/.config" "$dir/options"); then
		die "the kernel did not take: $missing"
	fi
	# KCSAN then watches only our module, and does not report the kernel's own races.
	make -C "$dir/build" -j"$(nproc)" KCSAN_SANITIZE=n "${image##*/}" modules |
		awk '/^  CC/ && ++n % 200 == 0 { print n " files compiled"; fflush() }'
	make -s -C "$dir/build" INSTALL_MOD_PATH="$dir" modules_install
	release=$(cat "$dir/build/include/config/kernel.release")
	"$("$0" userland)/bin/depmod" -b "$dir" "$release"
	cp "$dir/build/$image" "$dir/vmlinuz"
	find "$dir/build" \( -name '*.o' -o -name '*.a' -o -name '.tmp_*' \) -type f \
		! -path "$dir/build/scripts/*" ! -path "$dir/build/tools/*" -delete
}
