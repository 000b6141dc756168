# SPDX-License-Identifier: MIT OR GPL-2.0-only
# shellcheck shell=bash disable=SC2154
#
# Variables and source lines, and what is shown when a binary cannot give them.

parties='.lines[0].pairs[0] | [.requester, .other | .variable.text, .source.text, .site.text]'
named="[\"pair+8\",\"$(at writer)\",\"$(at inner)\",\"pair+0\",\"$(at reader)\",\"$(at outer)\"]"

subject subject 0 -g -O2 -fno-pie -no-pie
analyse < <(collision)
check names_in_a_fixed_executable holds "$parties" "$named"

objcopy --remove-section .debug_aranges subject
analyse < <(collision)
check names_without_an_address_index holds "$parties" "$named"

objcopy --only-keep-debug subject subject.debug
objcopy --strip-all --add-gnu-debuglink=subject.debug subject
analyse < <(collision)
check names_from_a_separate_debug_file holds "$parties" "$named"

subject subject 0x555500000000 -g -fpie -pie
analyse < <(collision)
check names_in_a_relocated_executable holds "$parties" "$named"

analyse <<END
nack time=0 address=0x7000 bytes=0xff00 other_bytes=0xff block=0x6ff0 block_ip=$maker
nack time=1 address=0x8000 bytes=0xff other_bytes=0xff0000 block=0x8000 block_ip=$maker
nack time=2 address=0x9000 bytes=0xff other_bytes=0xff
END
block="heap($(at maker))"
check heap_block_has_its_allocation_site holds '[.lines[].variable.text]' \
	"[\"$block+24\",\"$block+0\",\"0x9000\"]"
check byte_past_the_known_end_is_not_put_in_the_block holds \
	'[.lines[:2][].pairs[0].other.variable.text]' "[\"$block+16\",\"0x8010\"]"
check blocks_of_one_site_are_one_variable holds '.variables[0] | [.name, .lines]' "[\"$block\",2]"

# falls_back NAME MESSAGE PATTERN [WRAPPER]: PATTERN is for the writer's variable and source.
falls_back() {
	capture "${@:4}" htmemu report
	check "$1" gave 0 "* write *$3*" "htmemu: $scratch/subject $2*"
}

synth < <(collision)
chmod 0 subject
falls_back unreadable_binary 'cannot be read: Permission denied; report as' \
	'0x5555* subject+0x' unprivileged
chmod 755 subject
touch -d yesterday subject
falls_back changed_binary 'has changed since it was recorded; record again' '0x5555* subject+0x'

strip --strip-debug subject
synth < <(collision)
falls_back binary_without_lines 'has no line numbers; build it with -g' 'pair+8 * writer+0x0'

strip subject
synth < <(collision)
falls_back stripped_binary 'has no line numbers' \
	"$(printf 'subject+0x%x * subject+0x%x' $((pair + 8 & 0xffff)) $((writer & 0xffff)))"

echo text >subject
synth < <(collision)
falls_back foreign_binary 'cannot be parsed' '0x5555* subject+0x'

rm subject
falls_back missing_binary 'is missing; put it back' '0x5555* subject+0x'

mkfifo subject
falls_back binary_is_a_fifo 'is not a regular file' '0x5555* subject+0x' timeout 10
rm subject
