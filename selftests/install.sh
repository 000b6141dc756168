#!/bin/bash
# SPDX-License-Identifier: MIT OR GPL-2.0-only
#
# `make install`, and what it installs. tools/packaging/fresh.sh has the slow checks.

# shellcheck source=selftests/tap.sh
. "${0%/*}/tap.sh"

if [[ ! -e Makefile ]]; then
	echo '1..0 # SKIP this is an installed copy'
	exit 0
fi
unset MAKEFLAGS MAKELEVEL LD_LIBRARY_PATH

readonly ANSWER='embedded 499500 1000 7 3 1.5' STRICT=(-Wall -Wextra -pedantic -Werror)
readonly prefix=$scratch/prefix staged="$scratch/it's staged"
readonly libdir=$prefix/lib/x86_64-linux-gnu mandir=$prefix/share/man htmemu=$prefix/bin/htmemu
export PKG_CONFIG_PATH=$libdir/pkgconfig

# make_in_place TARGET [VAR=VALUE...]
make_in_place() {
	make -s BUILD="$(realpath --relative-base=. "$BUILD")" prefix="$prefix" libdir="$libdir" \
		LDCONFIG="touch $scratch/ldconfig-ran" "$@"
}

make_staged() {
	make_in_place DESTDIR="$staged" "$@"
}

# lists DIRECTORY PATH...: it holds just those.
lists() {
	[[ $(cd "$1" && find . -mindepth 1 | LC_ALL=C sort | xargs) == "${*:2}" ]]
}

# client NAME COMPILER...
client() {
	# shellcheck disable=SC2046
	"${@:2}" -O2 "${STRICT[@]}" -o "$scratch/$1" selftests/install/client.c \
		$(pkg-config --cflags --libs htmemu) && LD_LIBRARY_PATH=$libdir "$scratch/$1"
}

# Link against a stand-in that has the soname and the symbol version of release 0.1.
old_client() {
	mkdir "$scratch/0.1"
	echo 'HTMEMU_0.1 { htm_*; };' >"$scratch/0.1/map"
	nm -uj "$scratch/c" | sed -n 's/^\(htm_\w*\).*/void \1(void) {}/p' |
		cc -shared -Wl,-soname,libhtmemu.so,--version-script="$scratch/0.1/map" \
			-o "$scratch/0.1/libhtmemu.so" -x c - &&
		client old cc -L"$scratch/0.1"
}

# headers_compile COMPILER...: each alone.
headers_compile() {
	local header sources=()

	mkdir -p "$scratch/$1.headers"
	while read -r header; do
		sources+=("$scratch/$1.headers/${header//\//-}.c")
		printf '#include <%s>\nint something;\n' "$header" >"${sources[-1]}"
	done < <(find "$prefix/include" -type f -printf '%P\n')
	((${#sources[@]} == $(find include -type f | wc -l))) &&
		"$@" "${STRICT[@]}" -I"$prefix/include" -fsyntax-only "${sources[@]}"
}

exports() {
	nm -Dj --defined-only "$libdir/libhtmemu.so"
}

only_own_functions_have_versions() {
	exports | grep -qx malloc && ! exports | grep -Eq '^htm_[^@]*$' &&
		! exports | grep -Ev '^(htm_|HTMEMU_)' | grep -q @
}

functions_have_pages() {
	local name source

	for name in $(grep -h '^HTM_API' include/htmemu/*.h | grep -Eo '\bhtm_\w+\(' | tr -d '('); do
		read -r _ source <"$mandir/man3/$name.3" && [[ -s $mandir/$source ]] || return
	done
	[[ $name ]]
}

# Each directory of the build that a shell test names must be among those that stage.sh copies.
tests_have_their_programs() {
	local name

	while IFS=/ read -r _ name _; do
		out="build/$name is missing"
		[[ -d $prefix/libexec/htmemu/build/$name ]] || return
	done < <(grep -rEoh --include='*.sh' '[$](BUILD|build|built)"?/[a-z-]+/' selftests tools/soak)
}

# render PAGE...
render() {
	groff -k -man -ww -Tutf8 -P-cbou -rLL=500n "$@"
}

references_resolve() {
	local name section

	while IFS='()' read -r name section; do
		[[ -e $mandir/man$section/$name.$section ]] || return
	done < <(grep -Eo 'htmemu[a-z-]*\([0-9]\)' <<<"$out" | sort -u)
}

# complete_line WORD...: what bash offers for the last word, in order and on one line.
complete_line() (
	# shellcheck source=/dev/null
	. /usr/share/bash-completion/bash_completion
	# shellcheck source=/dev/null
	. "$prefix/share/bash-completion/completions/htmemu"
	COMP_WORDS=("$htmemu" "$@") COMP_CWORD=$# COMP_LINE="$htmemu $*"
	COMP_LINE=${COMP_LINE// = /=}
	COMP_POINT=${#COMP_LINE}
	_htmemu "$htmemu" 2>/dev/null
	printf '%s\n' "${COMPREPLY[@]}" | LC_ALL=C sort -u | xargs
)

# completes NAME OFFER WORD...
completes() {
	capture complete_line "${@:3}"
	check "completes_$1" gave 0 "$2" ''
}

# has_options COMMAND TEXT: it has each option that the command's help has.
has_options() {
	local option

	for option in $("$htmemu" "$1" --help | grep -Eo '^  (-., )?--[a-z-]+' | grep -o -- '--.*'); do
		grep -qw -- "$option" <<<"$2" || return
	done
	[[ $2 ]]
}

capture make_in_place install prefix="$scratch/a b"
check refuses_space_in_prefix gave 2 '' "*prefix is '$scratch/a b'*no space*"
capture make_in_place install bindir=bin
check refuses_relative_directory gave 2 '' "*bindir is 'bin'*absolute*"
capture make_staged install PARTS='lib tool'
check refuses_unknown_part gave 2 '*' "*'tool'*tools*"

# What was there before must outlast both targets.
mkdir -p "$staged$prefix"/{lib,src}
touch "$staged$prefix/lib/other"
capture make_staged install PARTS='lib dkms'
check stages gave 0 '*' ''
check stays_in_destdir test ! -e "$prefix" -a ! -e "$scratch/ldconfig-ran"
capture make_staged install PARTS=lib
check reinstall_removes_stale_files test -z "$(ls "$staged$prefix/src")"
capture make_staged uninstall
check uninstall_leaves_what_was_there lists "$staged$prefix" ./lib ./lib/other ./src
capture make_staged uninstall
check uninstall_twice gave 0 '' '*nothing to remove*'

umask 077
capture make_in_place install
check installs gave 0 '*' ''
check readable_by_all test -z "$(find "$prefix" ! -perm -444 -o -type d ! -perm -111)"
check no_dangling_link test -z "$(find "$prefix" -xtype l)"
check root_refreshes_the_loader test "$EUID" != 0 -o -e "$scratch/ldconfig-ran"

capture_later c_headers headers_compile cc -std=c11
capture_later cxx_headers headers_compile c++ -x c++ -std=c++11
capture_later cxx client cxx c++ -x c++ -std=c++11
capture client c cc
check c_client gave 0 "$ANSWER" ''
check soname grep -q 'NEEDED.*\[libhtmemu\.so\.0\]' <(readelf -d "$scratch/c")
capture old_client
check client_of_0_1 gave 0 "$ANSWER" ''
check client_of_0_1_has_the_old_soname grep -q '\[libhtmemu\.so\]' <(readelf -d "$scratch/old")
collect cxx
check cxx_client gave 0 "$ANSWER" ''
collect c_headers
check headers_as_c gave 0 '' ''
collect cxx_headers
check headers_as_cxx gave 0 '' ''
check only_own_functions_have_versions only_own_functions_have_versions

version=$(pkg-config --modversion htmemu)
capture "$htmemu" --version
check one_version gave 0 "htmemu $version" ''
check dkms_version grep -qx "PACKAGE_VERSION=\"$version\"" "$prefix/src/htmemu-$version/dkms.conf"
check dkms_sources diff -r kmod "$prefix/src/htmemu-$version/kmod"
for program in c old; do
	capture "$htmemu" run -- "$scratch/$program"
	check "command_finds_the_library_for_$program" gave 0 "$ANSWER" '* 2001  commits*'
done
capture "$htmemu" info
check library_is_the_installed_one gave 0 "*library *yes *$(realpath "$prefix")/*" ''
capture "$prefix/libexec/htmemu/selftests/run.sh" host+misuse+translate+POLICY=cwstm
check installed_selftests gave 0 'ok *misuse* passed, 0 failed*' ''
check tests_have_their_programs tests_have_their_programs

capture render "$mandir"/man[17]/*
check pages_render gave 0 '*HTMEMU-API(7)*htm_parallel_for*' ''
check references_resolve references_resolve
check no_markdown_left test -z "$(grep -E '\]\(|\|---|```|SPDX-License' <<<"$out")"
check functions_have_pages functions_have_pages
commands=$("$htmemu" --help | awk '/^  [a-z]/ { print $1 }' | LC_ALL=C sort | xargs)
for name in $commands; do
	check "page_of_$name" has_options "$name" "$(render "$mandir/man1/htmemu-$name.1")"
	check "completes_options_of_$name" has_options "$name" "$(complete_line "$name" -)"
done
completes commands "--help --version $commands" ''
completes values 'auto embedded kmod' run --backend ''
completes value_after_equals 'translate trap' run --quiet --capture = tr
completes no_placeholder 'exact none' run --filter ''
completes policy 'committer-wins cwstm' run --policy c
completes policies 'paro,fantm paro,fractal' compare --policies paro,f
completes file README.md report -i READ
completes program basename run --workers 2 -- basenam
completes program_without_dashes basename run --workers 2 --quiet basenam

capture make_in_place uninstall
check uninstalls gave 0 '' ''
check uninstall_leaves_nothing test ! -e "$prefix"

finish
