#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# deb.sh OUTPUT: build the Debian packages there, from a copy of the sources with debian/ on top.

# shellcheck source=tools/packaging/lib.sh
. "${0%/*}/lib.sh"

readonly output=$1 tree=$1/htmemu-$version
readonly MAINTAINER='The htmemu project <maintainers@htmemu.example>'
readonly SOURCES=(Kbuild LICENSE Makefile README.md docs include kmod libuser selftests tools)

# relations JOB...: their packages, as a field of debian/control.
relations() {
	job_packages "$@" | sort -u | paste -sd , | sed 's/,/, /g'
}

write_changelog() {
	cat <<-EOF
		htmemu ($version) unstable; urgency=medium

		  * Build version $version.

		 -- $MAINTAINER  $(build_date -R)
	EOF
}

# Debian keeps one copy of the GPL for all packages.
write_copyright() {
	sed '1,2d; /GNU GENERAL PUBLIC LICENSE/,$d; s/ Both follow\.//' LICENSE
	echo 'The GNU General Public License, version 2, is in /usr/share/common-licenses/GPL-2.'
}

write_debian() {
	local debian=$tree/debian

	cp -r "$packaging/debian" "$tree/"
	fill "$debian/control" "maintainer=$MAINTAINER" "guest=$(relations vm)" \
		"build=$(relations build install deb)" "tests=$(relations vm test)" >"$debian/filled"
	mv "$debian/filled" "$debian/control"
	write_changelog >"$debian/changelog"
	write_copyright >"$debian/copyright"
}

[[ $(realpath -m "$output") != *[[:space:]]* ]] ||
	die "Debian's tools cannot build under a path with a space; give BUILD=DIRECTORY"
rm -rf "$output"
mkdir -p "$tree"
cp -r "${SOURCES[@]}" "$tree/"
write_debian
(cd "$tree" && env -u MAKEFLAGS -u MAKELEVEL -u BUILD dpkg-buildpackage --build=binary --no-sign)
rm -r "$tree"
ls "$output"/*.deb
