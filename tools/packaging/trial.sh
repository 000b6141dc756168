#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# trial.sh packages|clone: the half of fresh.sh that runs in the fresh system, as its root.

set -euo pipefail
[[ $$ == 1 ]] || { echo "trial.sh changes the system; run fresh.sh instead" >&2 && exit 2; }

export HOME=/root PATH=/usr/local/bin:/usr/sbin:/usr/bin LC_ALL=C DEBIAN_FRONTEND=noninteractive
unset MAKEFLAGS MAKELEVEL XDG_CACHE_HOME TMPDIR LD_LIBRARY_PATH "${!HTMEMU_@}"

show() {
	echo "+ $*" >&2
	"$@"
}

add() {
	show apt-get -qq -o Dpkg::Use-Pty=0 install -y --no-install-recommends "$@" >/dev/null
}

# The user can write to none of the installed files.
as_user() {
	show runuser -u user -- env -C /home/user HOME=/home/user "$@"
}

# expect TEXT COMMAND...
expect() {
	local output

	output=$("${@:2}")
	echo "$output"
	[[ $output == "$1" ]] || { echo "FAIL  expected: $1" >&2 && false; }
}

try_both_back_ends() {
	local answer='499500 1000 7 3 1.5'

	# shellcheck disable=SC2016
	as_user sh -c 'cc -O2 -o client /srv/client.c $(pkg-config --cflags --libs htmemu)'
	expect "embedded $answer" as_user ./client
	expect "kmod $answer" as_user htmemu vm -- htmemu run --backend kmod -- ./client
}

# try_dkms: the guest swaps its module for the one that DKMS built, with udev running.
try_dkms() {
	show dkms status htmemu | grep ': installed'
	# shellcheck disable=SC2016
	expect $'root:htmemu 660\nkmod 499500 1000 7 3 1.5' as_user htmemu vm -- sh -ec '
		PATH=$PATH:/usr/sbin
		mount -t tmpfs run /run
		/lib/systemd/systemd-udevd --daemon 2>/dev/null
		rmmod htmemu
		modprobe htmemu
		SYSTEMD_IGNORE_CHROOT=1 udevadm settle
		stat -c "%U:%G %a" /dev/htmemu
		setpriv --reuid user --regid user --groups htmemu ./client'
}

# try_selftests PREFIX [FILTER...]: also those in which the command has to preload the library.
try_selftests() {
	as_user "$1/libexec/htmemu/selftests/run.sh" examples.sh host+{rtm/takeover,itm/programs} "${@:2}"
}

# left_over: the files that still bear the name, outside the trial's own.
left_over() {
	find /usr /etc /var/lib/dkms -name '*htm[e_]*'
}

packages() {
	local debs=(/srv/*.deb)

	add /srv/{libhtmemu0,libhtmemu-dev,htmemu}_*.deb gcc pkgconf
	# shellcheck disable=SC2046
	add $(dpkg-query -W -f '${Recommends}' htmemu | sed 's/htmemu-doc//; s/,//g')
	try_both_back_ends
	add linux-headers-amd64 udev "${debs[@]}"
	try_dkms
	[[ ! -e /usr/libexec/htmemu/selftests ]] || try_selftests /usr host+tracing host+report
	debs=("${debs[@]##*/}")
	show apt-get -qq -o Dpkg::Use-Pty=0 purge -y "${debs[@]%%_*}" >/dev/null
	expect '' left_over
}

clone() {
	add git make
	show git clone -q file:///srv/htmemu.git /root/htmemu
	show make -C /root/htmemu demo
	show make -C /root/htmemu install
	show rm -r /root/htmemu /root/.cache
	add pkgconf
	try_both_back_ends
	try_selftests /usr/local

	add dkms linux-headers-amd64 udev
	show groupadd --system htmemu
	show dkms install -k "$(ls /lib/modules)" /usr/local/src/htmemu-*
	try_dkms
}

useradd --create-home user
apt-get -qq update
"$1"
