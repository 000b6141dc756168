#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# kernel.sh [VERSION]: fetch a Debian kernel into the cache and print its directory, which holds
#
#	vmlinux		the kernel, decompressed here because an emulated CPU takes seconds to do it
#	initramfs/	busybox, and the drivers that reach the host's files, in load order
#	build		the headers and Kbuild, as in /lib/modules/RELEASE/build

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/lib.sh"

readonly DRIVERS=(virtio_pci virtio_console 9pnet_virtio 9p overlay)

# The releases of which apt has both an image and the headers, oldest first.
releases() {
	apt-cache pkgnames linux- | sed 's/-unsigned$//' | sort -u |
		sed -nE 's/^linux-(image|headers)-([0-9]+\.[0-9]+\.[0-9].*-amd64)$/\2/p' |
		sed -E '/-(cloud|rt)-/d' | sort -V | uniq -d
}

# resolve VERSION: the newest release that VERSION is a prefix of, or the distribution's own.
resolve() {
	local version=$1 release offered

	if [[ $version == default ]]; then
		release=$(depends linux-image-amd64 '^linux-image-')
		release=${release#linux-image-}
	else
		release=$(releases | grep -E "^${version//[.+]/[.+]}([.+-]|$)" | tail -n 1) || true
	fi
	if [[ -z $release ]]; then
		offered=$(releases | cut -d . -f 1,2 | uniq | xargs)
		[[ $offered ]] || die "apt knows of no Debian kernel; run 'apt-get update'"
		die "apt has no kernel $version; choose one of: $offered"
	fi
	echo "$release"
}

# decompress FILE: Debian compresses with xz or zstd, depending on the release.
decompress() {
	case $(od -An -N4 -tx1 "$1") in
	' fd 37 7a 58') xz -dc "$1" ;;
	' 28 b5 2f fd') zstd -dc <"$1" ;;
	*) cat "$1" ;;
	esac
}

# The offsets are those of the x86 boot protocol. The payload's last four bytes are its size.
extract_vmlinux() {
	local image=$1 sectors offset length

	read -r sectors < <(od -An -j $((0x1f1)) -N1 -tu1 "$image")
	read -r offset length < <(od -An -j $((0x248)) -N8 -tu4 "$image")
	dd if="$image" of=payload bs=1M iflag=skip_bytes,count_bytes status=none \
		skip=$(((sectors + 1) * 512 + offset)) count=$((length - 4))
	decompress payload >vmlinux
	rm payload
}

# add_driver NAME: copy a module after those it depends on. One that is built in has no file.
add_driver() {
	local name=$1 copy=initramfs/drivers/$1.ko file dependency

	file=$(find image -name "${name//[-_]/[-_]}.ko*")
	[[ $file && ! -e $copy ]] || return 0
	decompress "$file" >"$copy"
	for dependency in $(tr '\0' '\n' <"$copy" | LC_ALL=C sed -n 's/^depends=//p' | tr , ' '); do
		add_driver "$dependency"
	done
	echo "$name" >>initramfs/drivers/order
}

# A signed image can come out days after its headers, which by then have replaced the last ones.
image_package() {
	apt-cache pkgnames "linux-image-$1" | grep -E -- '-amd64(-unsigned)?$' | sort | sed -n 1p
}

fill_guest() {
	local release=$1 driver

	unpack image "$(image_package "$release")" busybox-static
	extract_vmlinux "$(find image -name 'vmlinuz*' -type f)"
	mkdir -p initramfs/{bin,drivers}
	cp "$(find image -path '*/bin/busybox')" initramfs/bin/
	for driver in "${DRIVERS[@]}"; do
		add_driver "$driver"
	done
	rm -r image
}

fill_headers() {
	local release=$1 headers=linux-headers-$1 parts

	mapfile -t parts < <(depends "$headers" '^linux-(headers|kbuild)-')
	unpack headers "$headers" "${parts[@]}"
	ln -s "headers/usr/src/$headers" build
	sed -i "s|/usr/src/|$cache/$release/headers&|g" build/Makefile
}

fill() {
	need xz zstd
	note "fetching Linux $1 into $cache"
	fill_guest "$1"
	fill_headers "$1"
}

version=${1:-default}
[[ $version =~ ^(default|[0-9][0-9a-z.+-]*)$ ]] ||
	die "'$version' is not a kernel version; give one such as 6.1 or 6.12"

# Asking apt takes a second, so a link remembers the answer.
link=$cache/kernel-$version
if [[ ! -d $link ]]; then
	[[ $version != *+kasan ]] || die "Linux $version is not built; run 'make check-kasan'"
	need apt-cache
	release=$(resolve "$version")
	cached "$release" fill "$release" >/dev/null
	ln -sfn "$release" "$link"
fi
realpath "$link"
