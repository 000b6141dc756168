#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# setup.sh [--check] JOB...: install the missing packages for the jobs listed in ./packages.
# With --check, only say what is missing.

# shellcheck source=tools/vm/lib.sh
. "${0%/*}/../vm/lib.sh"

# A package counts as installed if another provides it, as libelf1t64 does libelf1.
missing_packages() {
	local installed package

	installed=$(dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides} \n' |
		sed -n 's/^installed//p' | tr ',\n' '  ')
	for package in $(job_packages "$@" | sort -u); do
		[[ $installed == *" $package "* ]] || echo "$package"
	done
}

apt_get() {
	local sudo=()

	if ((EUID)); then
		command -v sudo >/dev/null || die "sudo is not installed; as root, run: apt-get $*"
		sudo=(sudo)
	fi
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@"
}

# Kernels are downloaded by name, and container images come without apt's lists of names.
needs_lists() {
	[[ " $* " =~ \ (vm|install)\  && ! (-d $cache/kernel-default && -d $cache/kernel-tools) ]] &&
		[[ -z $(depends linux-image-amd64 .) ]]
}

if ! command -v dpkg-query >/dev/null; then
	[[ $1 == --check ]] || note "this is not Debian; install the like of tools/dev/packages"
	exit 0
fi

mapfile -t missing < <(missing_packages "$@")
if [[ $1 == --check ]]; then
	((${#missing[@]} == 0)) ||
		die "packages are missing; run 'make setup', or: apt-get install ${missing[*]}"
	exit 0
fi

if ((${#missing[@]})) || needs_lists "$@"; then
	apt_get update || note "apt-get update failed; going on with the lists that apt has"
fi
if ((${#missing[@]})); then
	note "installing ${missing[*]}"
	apt_get install -y --no-install-recommends "${missing[@]}"
fi
