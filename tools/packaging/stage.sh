#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# stage.sh DIRECTORY: lay out the files of PARTS there, by the variables of build.mk.
#
# The command lives in a private directory that has the layout of the source tree, with bin/, lib/
# and vm/ as in build/. So nothing is built for a prefix, and scripts run as they do in a checkout.

# The Makefile sets the directories.
# shellcheck disable=SC2154

# shellcheck source=tools/packaging/lib.sh
. "${0%/*}/lib.sh"

readonly stage=$1 private=$libexecdir/htmemu library=libhtmemu.so.$version
readonly MODULE_SOURCES=(Kbuild kmod include/linux)

# put MODE FILE PATH
put() {
	install -D -m "$1" -- "$2" "$stage$3"
}

# put_trees DIRECTORY FROM PATH...: copy each FROM/PATH to DIRECTORY/PATH.
put_trees() {
	mkdir -p "$stage$1"
	tar -c -C "$2" --exclude='.*' --exclude='*.mk' --mode=u=rwX,go=rX "${@:3}" |
		tar -x -C "$stage$1" --no-same-owner
}

# put_link TARGET PATH: a relative link, which allows for directories that are links themselves.
put_link() {
	local way

	way=$(realpath -m --relative-to="$DESTDIR${2%/*}/" -- "$DESTDIR${1%/*}/")/
	mkdir -p "$stage${2%/*}"
	ln -sfn "${way#./}${1##*/}" "$stage$2"
}

# Programs that were linked with version 0.1 ask for libhtmemu.so, so it is not only for building.
part_lib() {
	put 644 "$BUILD/lib/libhtmemu.so" "$libdir/$library"
	put_link "$libdir/$library" "$libdir/$SONAME"
	put_link "$libdir/$library" "$libdir/libhtmemu.so"
}

part_dev() {
	put_trees "$includedir" include htmemu linux
	fill "$packaging/htmemu.pc.in" "prefix=$prefix" \
		"libdir=${libdir/#"$prefix"\//\$\{prefix\}/}" \
		"includedir=${includedir/#"$prefix"\//\$\{prefix\}/}" |
		put 644 /dev/stdin "$pkgconfigdir/htmemu.pc"
}

part_tools() {
	put 755 "$BUILD/bin/htmemu" "$private/bin/htmemu"
	put_link "$private/bin/htmemu" "$bindir/htmemu"
	put_link "$libdir/$SONAME" "$private/lib/$SONAME"
	put_link "$libdir/$SONAME" "$private/lib/libhtmemu.so"
	put_trees "$private" . tools/vm tools/dev/{setup.sh,packages} "${MODULE_SOURCES[@]}"
	put_link "$private/tools/vm" "$private/vm"
	put 644 "$packaging/completion.sh" "$completiondir/htmemu"
	"$packaging/man.sh" commands "$stage$mandir" "$BUILD/bin/htmemu"
}

part_doc() {
	put_trees "$docdir" . README.md docs
	"$packaging/man.sh" topics "$stage$mandir"
}

part_dkms() {
	put_trees "$dkmsdir/htmemu-$version" . "${MODULE_SOURCES[@]}"
	fill "$packaging/dkms.conf.in" | put 644 /dev/stdin "$dkmsdir/htmemu-$version/dkms.conf"
	put 644 "$packaging/htmemu.rules" "$udevrulesdir/60-htmemu.rules"
}

# The tests compile some of the sources, and check reports against the lines of others.
part_tests() {
	put_trees "$private" . --exclude=tools/{vm,dev,packaging} selftests tools libuser include/htmemu
	put_trees "$private/build" "$BUILD" selftests examples bench report-bench soak/soak
	find "$stage$private/build" -name '*.so' -exec chmod a-x {} +
	put_link "$private/bin" "$private/build/bin"
	put_link "$private/lib" "$private/build/lib"
}

for part in $PARTS; do
	declare -F "part_$part" >/dev/null ||
		die "PARTS has '$part'; choose among: $(compgen -A function part_ | cut -c 6- | xargs)"
	"part_$part"
done
