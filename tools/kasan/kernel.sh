#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# kernel.sh [VERSION]: build Debian's source of Linux VERSION with ./config, in the cache, and print
# the name by which `htmemu vm --kernel` knows the result. An interrupted build carries on.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../vm/lib.sh"

readonly CONFIG=$root/tools/kasan/config

fill() {
	local package=linux-source-$1

	note "fetching $package into $cache"
	unpack packages "$package" busybox-static
	mkdir -p source build initramfs/{bin,drivers}
	tar -x -I 'xz -T0' -f "packages/usr/src/$package.tar.xz" -C source --strip-components 1 \
		--exclude 'drivers/gpu/drm/*/*.[ch]' --exclude 'drivers/net/*/*.[ch]'
	cp "$(find packages -path '*/bin/busybox')" initramfs/bin/
	: >initramfs/drivers/order
	rm -r packages
}

kbuild() {
	env -u MAKEFLAGS -u MAKELEVEL -u CC -u CFLAGS -u CPPFLAGS -u LDFLAGS \
		make -s -j"$(nproc)" -C "$kernel/source" O="$kernel/build" "$@" >&2
}

# Kconfig silently drops an option whose dependencies are not met.
configure() {
	local dropped

	kbuild KCONFIG_ALLCONFIG="$CONFIG" allnoconfig
	dropped=$(grep '^CONFIG_' "$CONFIG" | grep -vxFf "$kernel/build/.config") || return 0
	die "Linux $version does not take these; add what they depend on to $CONFIG:"$'\n'"$dropped"
}

build() {
	note "building Linux $version with KASAN, which takes about 10 minutes of CPU time"
	rm -f "$kernel/config"
	configure
	# QEMU enters a vmlinux by PVH, where 6.1 runs instrumented code before KASAN has its shadow.
	kbuild bzImage modules
	cp "$kernel/build/arch/x86/boot/bzImage" "$kernel/"
	cp "$CONFIG" "$kernel/config"
}

need apt-cache make gcc xz flex bison bc
version=${1:-$(depends linux-source '^linux-source-')}
version=${version#linux-source-}
[[ $version =~ ^[0-9]+\.[0-9]+$ ]] ||
	die "'$version' is not a kernel version; run 'apt-get update', or give one such as 6.1"

kernel=$(cached "$version+kasan" fill "$version")
exec 9>"$kernel.lock"
flock 9
cmp -s "$CONFIG" "$kernel/config" || build
ln -sfn "$version+kasan" "$cache/kernel-$version+kasan"
echo "$version+kasan"
