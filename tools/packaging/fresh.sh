#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# fresh.sh packages DIRECTORY | clone: try the packages in DIRECTORY, or `make install` from a clone
# of HEAD, on a minimal Debian in a folder that is then deleted. trial.sh is what runs there.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../vm/lib.sh"

readonly SUITE=bookworm

bootstrap() {
	debootstrap --variant=minbase $SUITE .
	rm var/cache/apt/archives/*.deb
}

# The mounts and the processes are in namespaces of their own, which end with the trial.
enter() {
	# shellcheck disable=SC2016
	unshare --mount --pid --fork --kill-child sh -ec '
		mount --bind "$0" "$0"
		mount -t proc proc "$0/proc"
		exec chroot "$0" "$@"' "$system" /srv/trial.sh "$1" </dev/null
}

((EUID == 0)) || die "a fresh system takes root; use sudo"
"$root/tools/dev/setup.sh" fresh
base=$(cached "debian-$SUITE" bootstrap)
system=$(mktemp -d -p /var/tmp htmemu-fresh.XXXXXX)
trap 'rm -rf --one-file-system "$system"' EXIT
cp -a "$base/." "$system"
cp /etc/{hosts,resolv.conf} "$system/etc/"
cp "$root"/{tools/packaging/trial.sh,selftests/install/client.c} "$system/srv/"

case ${1-} in
packages) cp "$2"/*.deb "$system/srv/" ;;
clone) git clone -q --bare --no-local "$root" "$system/srv/htmemu.git" ;;
*) die "usage: $0 packages DIRECTORY | clone" ;;
esac
enter "$1"
echo "ok: htmemu works from the $1"
