# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash
#
# Bash completion for htmemu. It reads the commands, options and values from --help.

# _htmemu_offer WORD...
_htmemu_offer() {
	mapfile -t COMPREPLY < <(compgen -W "$*" -- "$cur")
}

# Fills `takes` with each option of the help on standard input, and the syntax of its value.
_htmemu_options() {
	local line entry='^  ((-[a-z]), )?(--[a-z-]+)( ([^ ]+))?'

	while IFS= read -r line; do
		[[ $line =~ $entry ]] || continue
		takes[${BASH_REMATCH[3]}]=${BASH_REMATCH[5]}
		[[ -z ${BASH_REMATCH[2]} ]] || takes[${BASH_REMATCH[2]}]=${BASH_REMATCH[5]}
	done
}

# The help has no room for the policies, but the error for a wrong one lists them.
_htmemu_policies() {
	"$1" run --policy '?' -- true 2>&1 | sed 's/.* takes //; s/, not .*//; s/,\| or / /g'
}

# _htmemu_value HTMEMU OPTION. Words in capitals stand for something else, so they are left out.
_htmemu_value() {
	local syntax=${takes[$2]} earlier=''

	if [[ $syntax == FILE ]]; then
		_filedir
	elif [[ $2 == --polic* ]]; then
		[[ $syntax != *,* ]] || earlier=${cur%"${cur##*,}"}
		mapfile -t COMPREPLY < <(compgen -P "$earlier" -W "$(_htmemu_policies "$1")" -- \
			"${cur#"$earlier"}")
	else
		_htmemu_offer "$(tr '|' '\n' <<<"$syntax" | LC_ALL=C grep -v '[A-Z]')"
	fi
}

# Prints the index in COMP_WORDS of the program to run, if the cursor has got that far.
# Bash splits COMP_WORDS at '=' and ':', so a value can be several words.
_htmemu_program() {
	local i word before

	for ((i = 2; i <= COMP_CWORD; i++)); do
		word=${COMP_WORDS[i]} before=${COMP_WORDS[i - 1]}
		if [[ $before == -- ||
			($word != [-=:]* && $before != [=:] && -z ${takes[$before]-}) ]]; then
			echo "$i"
			return
		fi
	done
}

_htmemu() {
	# shellcheck disable=SC2034 # bash-completion's functions use them
	local cur prev words cword split htmemu=${1/#\~\//$HOME/} help program=''
	local -A takes=([--help]='')

	_init_completion -s -n : || return
	if ((cword == 1)); then
		_htmemu_offer --help --version \
			"$("$htmemu" --help 2>/dev/null | sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p')"
		return
	fi

	help=$("$htmemu" "${words[1]}" --help 2>/dev/null) || return
	_htmemu_options <<<"$help"
	[[ ${help%%$'\n'*} != *'[ARG...]' ]] || program=$(_htmemu_program)
	if [[ $program ]]; then
		_command_offset "$program"
	elif [[ ${takes[$prev]-} ]]; then
		_htmemu_value "$htmemu" "$prev"
	else
		_htmemu_offer "${!takes[@]}"
	fi
}

complete -F _htmemu htmemu
