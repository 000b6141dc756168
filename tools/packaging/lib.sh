# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash
#
# What the packaging scripts share. They run from the top of the source tree.

# shellcheck source=tools/vm/lib.sh
. "${BASH_SOURCE[0]%/*}/../vm/lib.sh"

export LC_ALL=C
umask 022

# shellcheck disable=SC2034
readonly packaging=$root/tools/packaging
version=$(sed -n 's/^#define HTM_VERSION "\(.*\)"$/\1/p' "$root/include/htmemu/version.h")
readonly version

# fill TEMPLATE [NAME=VALUE...]: print it with @version@ and each @NAME@ replaced.
fill() {
	local text setting

	text=$(<"$1")
	for setting in "version=$version" "${@:2}"; do
		text=${text//"@${setting%%=*}@"/"${setting#*=}"}
	done
	echo "$text"
}

# build_date DATE-OPTION
build_date() {
	date -u -d "@${SOURCE_DATE_EPOCH:-$EPOCHSECONDS}" "$1"
}
